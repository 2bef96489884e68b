"""One time step of a tile, for each family of network.

A step reads the inputs in the frame `now` and the activations in the frame `before`, and completes `now`. Whatever an
individual lacks has weights of zero, so its result is the same to the last bit whichever others share its tile.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from tsnets.population.cpu import formulas
from tsnets.population.cpu.code import Code, Size
from tsnets.population.cpu.jobs import Dense, Shape
from tsnets.population.cpu.values import Pointer, Variable, Vector
from tsnets.population.plans import KERNEL_ACTIVATIONS

ACTIVATIONS = [getattr(formulas, name) for name in KERNEL_ACTIVATIONS]


class Tile(NamedTuple):
    shape: Shape
    layer: Callable[[Size], Dense]
    weights: Any
    extent: tuple[Size, ...]  # the largest of the individuals' `Plan.extents`
    block: int = 5  # units whose totals stay in registers together, so that a source is read once for all of them


class Term(NamedTuple):
    """The first `count` of `values`, weighted for each unit by its row of `weights`."""

    weights: Pointer
    row_length: Size
    values: Any
    count: Size


def layered(code: Code, tile: Tile, now: Any, before: Any) -> None:
    for index in code.range(tile.shape.depth):
        layer = tile.layer(index)
        forward = Term(tile.weights + layer.weight, layer.sources, now + layer.source, layer.sources)
        feedback = Term(tile.weights + layer.feedback, layer.remembered, before + layer.slot, layer.remembered)
        _layer(code, tile, layer, now, layer.units, forward, feedback)


def masked(code: Code, tile: Tile, now: Any, before: Any) -> None:
    units, lags = tile.extent
    hidden, last, skipped = tile.layer(0), tile.layer(1), tile.shape.inputs - lags
    _layer(code, tile, hidden, now, units, Term(tile.weights + skipped, hidden.sources, now + skipped, lags))
    _layer(code, tile, last, now, last.units, Term(tile.weights + last.weight, last.sources, now + last.source, units))


def ctrnn(code: Code, tile: Tile, now: Any, before: Any) -> None:
    """The inputs are summed once for all sub-steps, which write to `now` and to a spare frame in turn."""
    (substeps, neurons), shape = tile.extent, tile.shape
    room, recurrent, bias = graph_parts(shape, tile.weights)
    rate, own_substeps = bias + room, bias[2 * room]
    drive = tile.weights + (shape.weight_count + 2 * shape.frame)
    for unit, total in _each(_sums(code, tile, neurons, bias, Term(tile.weights, shape.inputs, now, shape.inputs))):
        drive[unit] = total
    old, new, spare = (Variable(frame) for frame in (before + shape.inputs, now + shape.inputs, drive + room))
    with code.when((substeps % 2).equals(0)):
        new.value, spare.value = spare.value, new.value
    for substep in code.loop(substeps):
        for unit, total in _each(_sums(code, tile, neurons, drive, Term(recurrent, room, old.value, neurons))):
            value = old.value[unit]
            moved = rate[unit].times_plus(formulas.tanh(total) - value, value)
            new.value[unit] = own_substeps.where(">", substep, moved, value)
        old.value, new.value, spare.value = new.value, spare.value, new.value


def dtpn(code: Code, tile: Tile, now: Any, before: Any) -> None:
    """Neurons are sorted by falling tag and update from the last. Only an earlier tag's new values are seen."""
    neurons, shape = tile.extent[1], tile.shape
    room, recurrent, bias = graph_parts(shape, tile.weights)
    constant, function, tag = (bias + part * room for part in (1, 2, 3))
    old, new = before + shape.inputs, now + shape.inputs
    for unit, total in _each(_sums(code, tile, neurons, bias, Term(tile.weights, shape.inputs, now, shape.inputs))):
        new[unit] = total
    for done in code.loop(neurons):
        unit = neurons - 1 - done
        row, running, own_tag = recurrent + unit * room, Variable(new[unit]), tag[unit]
        for source in code.loop(unit + 1):
            running.value = row[source].times_plus(old[source], running.value)
        for earlier in code.loop(done):
            source = neurons - 1 - earlier
            seen = tag[source].where("<", own_tag, new[source], old[source])
            running.value = row[source].times_plus(seen, running.value)
        new[unit] = formulas.squash(running.value, function[unit], constant[unit])


def graph_parts(shape: Shape, weights: Any) -> tuple[Size, Any, Any]:
    """The neurons that a graph network's tile has room for, and where their weights and their biases start."""
    room = shape.frame - shape.inputs
    return room, weights + room * shape.inputs, weights + room * shape.frame


def _layer(code: Code, tile: Tile, layer: Dense, now: Any, units: Size, *terms: Term) -> None:
    for block in _sums(code, tile, units, tile.weights + layer.bias, *terms):
        for activate in code.cases(layer.activation, ACTIVATIONS):
            for unit, total in block:
                now[layer.slot + unit] = activate(total)


def _sums(code: Code, tile: Tile, units: Size, bias: Pointer, *terms: Term) -> Iterator[list[tuple[Size, Vector]]]:
    """Yield blocks of units, each unit with its bias plus its weighted terms."""
    for block in _blocks(code, units, tile.block):
        totals = [Variable(bias[unit]) for unit in block]
        for term in terms:
            rows = [term.weights + unit * term.row_length for unit in block]
            for source in code.range(term.count):
                value = term.values[source]
                for total, row in zip(totals, rows, strict=True):
                    total.value = row[source].times_plus(value, total.value)
        yield [(unit, total.value) for unit, total in zip(block, totals, strict=True)]


def _blocks(code: Code, units: Size, size: int) -> Iterator[list[Size]]:
    for index in code.range(units // size):
        yield [index * size + offset for offset in range(size)]
    for left in code.cases(units % size, range(size)):
        if left:
            yield [units - left + offset for offset in range(left)]


def _each(blocks: Iterator[list[tuple[Size, Vector]]]) -> Iterator[tuple[Size, Vector]]:
    return (pair for block in blocks for pair in block)
