"""Decoding one individual's vector into its lane of a tile's weights, as each network's `decode` does in torch.

A layered or masked network keeps the order of its vector, with the gain multiplied in. A graph network is its input
weights `[neurons, inputs]`, its weights `[to, from]`, its biases, and then one entry for each neuron of:

- CTRNN: the rates, then the number of sub-steps. The gains are multiplied in.
- DTPN: the constants, the functions, then the order tags, by which the neurons are sorted from last to first.

Where structure varies the weights start as zeros, so only what is switched on is written.
"""

import math
from typing import Any, NamedTuple

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.values import Number
from tsnets.networks.activations import SQUASHING
from tsnets.networks.ctrnn import SHORTEST_TIME
from tsnets.networks.dtpn import HEADER
from tsnets.population.cpu.jobs import Dense, Settings
from tsnets.population.cpu.steps import Tile, graph_parts
from tsnets.population.cpu.sweeps import IDENTITY


class Lane:
    """One lane of a tile's weights."""

    def __init__(self, code: Code, start: Pointer) -> None:
        self.code, self.start = code, start

    def __add__(self, slots: Size) -> "Lane":
        return Lane(self.code, self.start + slots * self.code.lanes)

    def __getitem__(self, slot: Size) -> Number:
        return self.start[slot * self.code.lanes]

    def __setitem__(self, slot: Size, value: Number) -> None:
        self.start[slot * self.code.lanes] = value


class Individual(NamedTuple):
    genes: Any
    extent: tuple[Any, ...]  # its own
    lane: Any
    settings: Settings
    order: Any  # room for the numbers of a DTPN's neurons, as they are sorted


def layered(code: Code, tile: Tile, one: Individual) -> None:
    for number in code.range(tile.shape.depth):
        layer = tile.layer(number)
        gain = _gain(code, layer, one)
        for index in code.range(layer.bias + layer.units - layer.weight):
            one.lane[layer.weight + index] = one.genes[layer.weight + index] * gain


def masked(code: Code, tile: Tile, one: Individual) -> None:
    (units, lags), inputs, hidden, last = one.extent, tile.shape.inputs, tile.layer(0), tile.layer(1)
    switches = one.genes + tile.shape.weight_count
    hidden_gain, last_gain = _gain(code, hidden, one), _gain(code, last, one)
    for unit in code.loop(units):
        one.lane[hidden.bias + unit] = one.genes[hidden.bias + unit] * hidden_gain
        for back in code.loop(lags, hot=True):
            index = (unit + 1) * inputs - 1 - back
            one.lane[index] = switches[inputs - 1 - back].where(">", 0.5, one.genes[index] * hidden_gain, 0)
    for output in code.loop(last.units):
        one.lane[last.bias + output] = one.genes[last.bias + output] * last_gain
        for unit in code.loop(units):
            index = last.weight + output * last.sources + unit
            one.lane[index] = switches[inputs + unit].where(">", 0.5, one.genes[index] * last_gain, 0)


def ctrnn(code: Code, tile: Tile, one: Individual) -> None:
    (substeps, size), shape, scales = one.extent, tile.shape, one.settings
    room, _, bias = graph_parts(shape, one.lane)
    unit_length = 3 + 3 * shape.connections
    neurons = one.genes + (2 + shape.inputs * unit_length)

    def gain(neuron: Size) -> Number:
        return scales.gain_scale * (neurons[neuron * unit_length + 1] + 1)

    for source in code.loop(shape.inputs + size):
        row_length = (source < shape.inputs).select(shape.inputs, room)
        column = (source < shape.inputs).select(source, room * shape.inputs + source - shape.inputs)
        for link in code.loop(shape.connections):
            genes = one.genes + (2 + source * unit_length + 3 + 3 * link)
            target = (abs(genes[1]) * shape.capacity).nan_to_num().clamp(0, shape.capacity - 1).whole()
            with code.when(genes[0].holds(">", 0) & (target < size)):
                one.lane[target * row_length + column] += genes[2] * scales.weight_scale * gain(target)
    for neuron in code.loop(size):
        genes = neurons + neuron * unit_length
        bias[neuron] = genes[2] * scales.bias_scale * gain(neuron)
        bias[room + neuron] = (1 / (abs(genes[0]).clamp(SHORTEST_TIME, math.inf) * substeps)).clamp(0, 1)
    bias[2 * room] = scales.bias_scale.like(substeps)


def dtpn(code: Code, tile: Tile, one: Individual) -> None:
    shape, size, order = tile.shape, one.extent[1], one.order
    room, recurrent, bias = graph_parts(shape, one.lane)

    def gene(neuron: Size) -> Pointer:
        return one.genes + neuron * (HEADER + shape.inputs + shape.capacity)

    def tag(neuron: Size) -> Number:
        return (neuron < shape.outputs).select(code.constant(math.inf), gene(neuron)[1].rounded().nan_to_num())

    placed = Variable(code.integer(0))
    for neuron in code.loop(shape.capacity):  # an insertion sort of those that are on
        with code.when(gene(neuron)[0].holds(">", 0.5) | (neuron < shape.outputs.at_least(2))):
            place, own = Variable(placed.value), tag(neuron)
            order[place.value] = neuron
            for _ in code.repeat_while(lambda: own.holds(">", tag(order[(place.value - 1).at_least(0)]))):  # noqa: B023
                order[place.value] = order[place.value - 1]
                place.value -= 1
                order[place.value] = neuron
            placed.value += 1
    for rank in code.loop(size):
        genes = gene(order[rank])
        for column in code.loop(shape.inputs):
            one.lane[rank * shape.inputs + column] = genes[HEADER + column]
        for source in code.loop(size):
            recurrent[rank * room + source] = genes[HEADER + shape.inputs + order[source]]
        function = genes[2].rounded().nan_to_num().clamp(0, len(SQUASHING) - 1)
        for part, value in enumerate((genes[4], abs(genes[3]), function, tag(order[rank]))):
            bias[part * room + rank] = value


def _gain(code: Code, layer: Dense, one: Individual) -> Number:
    return code.integer(layer.activation).equals(IDENTITY).select(code.constant(1), one.settings.gain)
