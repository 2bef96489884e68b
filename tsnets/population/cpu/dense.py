"""A fully connected layer for one tile and one time step."""

from typing import Any

from tsnets.population.cpu.compiling import routine
from tsnets.population.cpu.formulas import relu, sigmoid, tanh, times_plus
from tsnets.population.cpu.jobs import Dense
from tsnets.population.cpu.lanes import load, load_many, store
from tsnets.population.plans import KERNEL_ACTIVATIONS

IDENTITY, TANH, SIGMOID, RELU = map(KERNEL_ACTIVATIONS.index, ("identity", "tanh", "sigmoid", "relu"))


def _block(count: int) -> Any:
    """The routine for `count` units, whose totals stay in registers while each source is read once."""

    def block(
        memory: Any, layer: Dense, first: int, sources: int, stride: int, now: int, before: int, out: int
    ) -> None:
        total = load_many(memory, layer.bias + first, 1, count)
        weight = layer.weight + first * stride
        for source in range(sources):
            total = times_plus(load_many(memory, weight + source, stride, count), load(memory, now + source), total)
        weight = layer.feedback + first * layer.remembered
        for source in range(layer.remembered):
            weights = load_many(memory, weight + source, layer.remembered, count)
            total = times_plus(weights, load(memory, before + source), total)
        if layer.activation == TANH:
            total = tanh(total)
        elif layer.activation == SIGMOID:
            total = sigmoid(total)
        elif layer.activation == RELU:
            total = relu(total)
        store(memory, out + first, total)

    block.__qualname__ += str(count)
    return routine(block)


_one, _two, _three, _four, _five = map(_block, range(1, 6))


def _dense(memory: Any, layer: Dense, units: int, sources: int, stride: int, now: int, before: int, out: int) -> None:
    """Write the activations of the first `units` units to the slots from `out`.

    The first `sources` sources are read from `now`, and what the layer remembers from `before`. A unit's weights lie
    `stride` slots after those of the one before it.
    """
    first = 0
    while first < units:
        left = units - first
        if left == 1:
            _one(memory, layer, first, sources, stride, now, before, out)
            first += 1
        elif left == 2:
            _two(memory, layer, first, sources, stride, now, before, out)
            first += 2
        elif left == 3 or left == 6:
            _three(memory, layer, first, sources, stride, now, before, out)
            first += 3
        elif left == 4 or left == 7 or left == 8:
            _four(memory, layer, first, sources, stride, now, before, out)
            first += 4
        else:
            _five(memory, layer, first, sources, stride, now, before, out)
            first += 5


dense = routine(_dense)
