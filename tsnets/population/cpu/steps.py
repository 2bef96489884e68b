"""One time step of a tile, for each family of network. The kernels' values and gradients both come from here.

A step reads the inputs in the frame `now` and the activations in the frame `before`, and completes `now`. It writes
only through its sweep, which may run it forwards or in reverse. Whatever an individual lacks has weights of zero, so
its result is the same to the last bit whichever others share its tile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from tsnets.compiler.cpu import formulas
from tsnets.compiler.cpu.code import Size
from tsnets.compiler.cpu.values import Integer, Vector
from tsnets.networks.activations import SQUASHING
from tsnets.population.cpu.jobs import Dense, Shape
from tsnets.population.cpu.sweeps import IDENTITY, TANH, Forward, Term, dense


class Tile(NamedTuple):
    shape: Shape
    layer: Callable[[Size], Dense]
    weights: Any
    extent: tuple[Size, ...]  # the largest of the individuals' `Plan.extents`


def feed(
    sweep: Forward, shape: Shape, now: Any, before: Any, copy_input: Callable[[Size], None], steps_left: Integer
) -> None:
    """Put the inputs in the frame. In closed loop, the last window and outputs take the place of the lags."""
    covariates = shape.inputs - shape.lags

    def shift(lag: Size) -> None:
        source = covariates + lag + shape.outputs
        source += _past(source, shape.inputs, shape.output_slot - shape.inputs)
        sweep.set(now, covariates + lag, before[source])

    sweep.repeat(covariates, copy_input)
    if isinstance(shape.lags, int) and not shape.lags:
        return
    sweep.branch(
        (steps_left <= shape.free_steps).select(1, 0),
        lambda: sweep.repeat(shape.lags, lambda lag: copy_input(covariates + lag)),
        lambda: sweep.repeat(shape.lags, shift),
    )


def layered(sweep: Forward, tile: Tile, now: Any, before: Any) -> None:
    def update(index: Size) -> None:
        layer = tile.layer(index)
        forward = dense(tile.weights + layer.weight, layer.sources, now + layer.source, layer.sources)
        feedback = dense(tile.weights + layer.feedback, layer.remembered, before + layer.slot, layer.remembered)
        sweep.layer(now + layer.slot, layer.units, layer.activation, tile.weights + layer.bias, forward, feedback)

    sweep.repeat(tile.shape.depth, update)


def masked(sweep: Forward, tile: Tile, now: Any, before: Any) -> None:
    units, lags = tile.extent
    hidden, last, skipped = tile.layer(0), tile.layer(1), tile.shape.inputs - lags
    from_lags = dense(tile.weights + skipped, hidden.sources, now + skipped, lags)
    sweep.layer(now + hidden.slot, units, hidden.activation, tile.weights + hidden.bias, from_lags)
    from_units = dense(tile.weights + last.weight, last.sources, now + last.source, units)
    sweep.layer(now + last.slot, last.units, last.activation, tile.weights + last.bias, from_units)


def ctrnn(sweep: Forward, tile: Tile, now: Any, before: Any) -> None:
    """The inputs are summed once for all sub-steps, each of which moves the neurons towards their goals."""
    (substeps, neurons), shape = tile.extent, tile.shape
    room, recurrent, bias = graph_parts(shape, tile.weights)
    rate, own_substeps = bias + room, bias[2 * room]
    drive = _drive(sweep, tile, now)

    def after(count: Size) -> Any:
        """The neurons after `count` sub-steps. Unless the sweep keeps them all, they take turns in two places."""
        row = substeps - count if sweep.keeps else (substeps - count) & 1
        return now + (shape.inputs + 2 * room * row)

    def integrate(substep: Size) -> None:
        old, new = sweep.either(substep > 0, after(substep), before + shape.inputs), after(substep + 1)
        goal = new + room

        def move(unit: Size) -> None:
            value = old[unit]
            moved = rate[unit].times_plus(goal[unit] - value, value)
            sweep.set(new, unit, own_substeps.where(">", substep, moved, value))

        sweep.layer(goal, neurons, TANH, drive, dense(recurrent, room, old, neurons), then=move)

    sweep.repeat(substeps, integrate)


def dtpn(sweep: Forward, tile: Tile, now: Any, before: Any) -> None:
    """Neurons are sorted by falling tag and update from the last. Only an earlier tag's new values are seen."""
    neurons, shape = tile.extent[1], tile.shape
    room, recurrent, bias = graph_parts(shape, tile.weights)
    constant, function, tag = (bias + part * room for part in (1, 2, 3))
    old, new = before + shape.inputs, now + shape.inputs
    drive, total, last = _drive(sweep, tile, now), new + room, neurons - 1

    def update(done: Size) -> None:
        unit = last - done
        row, own_tag = recurrent + unit * room, tag[unit]

        def seen(earlier: Size) -> Vector:
            source = last - earlier
            return tag[source].where("<", own_tag, new[source], old[source])

        updated = Term(done, lambda _, earlier: row[last - earlier], seen)
        sweep.layer(total + unit, 1, IDENTITY, drive + unit, dense(row, 0, old, unit + 1), updated)
        sweep.set(new, unit, _squash(total[unit], function[unit], constant[unit]))

    sweep.repeat(neurons, update)


def graph_parts(shape: Shape, weights: Any) -> tuple[Size, Any, Any]:
    """The neurons that a graph network's tile has room for, and where their weights and their biases start."""
    room = shape.frame - shape.inputs
    return room, weights + room * shape.inputs, weights + room * shape.frame


def _drive(sweep: Forward, tile: Tile, now: Any) -> Any:
    """Each neuron's bias plus its weighted inputs, which go at the end of the frame's room to work in."""
    shape = tile.shape
    room, _, bias = graph_parts(shape, tile.weights)
    drive = now + (shape.span - room)
    sweep.layer(drive, tile.extent[1], IDENTITY, bias, dense(tile.weights, shape.inputs, now, shape.inputs))
    return drive


def _squash(total: Vector, function: Vector, constant: Vector) -> Vector:
    """The DTPN's five functions, chosen in each lane, for the price of one tanh and one division."""

    def either(name: str, then: Any, otherwise: Any) -> Vector:
        return function.where("==", SQUASHING.index(name), then, otherwise)

    scaled = total * constant
    beyond = total - total.clamp(0 - constant, constant)
    p, q = formulas.tanh_fraction(either("dead-zone", beyond, total * (constant * either("logistic", 0.5, 1))))
    ratio = either("rational", scaled, p) / either("rational", scaled.times_plus(scaled, 1), q)
    return either("sign", formulas.sign(total), either("logistic", ratio.times_plus(0.5, 0.5), ratio))


def _past(value: Size, limit: Size, jump: Size) -> Size:
    """`jump` if `value` has reached `limit`, else 0."""
    reached = value >= limit
    return jump * reached if isinstance(reached, bool) else reached.select(jump, 0)
