"""Any built-in network as a list of the neurons that its outputs depend on, for printing and drawing."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tsnets.networks.activations import SQUASHING
from tsnets.networks.closed_loop import ClosedLoop
from tsnets.networks.ctrnn import CTRNN
from tsnets.networks.dtpn import DTPN
from tsnets.networks.layered import Layered


class Link(NamedTuple):
    source: str
    weight: float
    delayed: bool  # whether it carries the source's value from the step before


class Neuron(NamedTuple):
    """It moves by the share `rate` towards `function` of its `constant` and of its bias plus its weighted links."""

    name: str
    order: int  # Neurons update from the lowest order up; equals update together.
    function: str
    constant: float
    bias: float
    links: list[Link]
    rate: float = 1.0


class Wiring(NamedTuple):
    inputs: list[str]
    neurons: list[Neuron]  # in the order of their updates
    outputs: list[str]
    substeps: int  # updates for each time step

    def distances(self) -> dict[str, int]:
        """The fewest links from each input or neuron to an output. Those with no path are left out."""
        sources = {neuron.name: [link.source for link in neuron.links] for neuron in self.neurons}
        distances, queue = dict.fromkeys(self.outputs, 0), list(self.outputs)
        for name in queue:
            for source in sources.get(name, ()):
                if source not in distances:
                    distances[source] = distances[name] + 1
                    queue.append(source)
        return distances


@torch.no_grad()
def wiring(net: nn.Module, inputs: Sequence[str] | None = None) -> Wiring:
    """Describe `net`, leaving out links of weight zero and neurons with no path to an output."""
    net = net.net if isinstance(net, ClosedLoop) else net
    if not isinstance(net, Layered | CTRNN | DTPN):
        raise ValueError(f"only a built-in network can be printed or drawn, not a {type(net).__name__}")
    if not net.vector().isfinite().all():
        raise ValueError("the network's weights hold NaN or infinity")
    outputs = ["y"] if net.outputs == 1 else _numbered("y", net.outputs)
    hidden = _numbered("h", net.units - net.outputs)
    names = _input_names(inputs, net.inputs, {*hidden, *outputs})
    if isinstance(net, Layered):
        whole = Wiring(names, _layered(net, names, hidden + outputs), outputs, 1)
    elif isinstance(net, CTRNN):
        whole = Wiring(names, _ctrnn(net, names, outputs + hidden), outputs, int(net.substeps(net.vector())))
    else:
        whole = Wiring(names, _dtpn(net, names, outputs + hidden), outputs, 1)
    whole = whole._replace(neurons=[_deafened(neuron) for neuron in whole.neurons])
    used = whole.distances()
    kept = [neuron for neuron in whole.neurons if neuron.name in used]
    return whole._replace(neurons=sorted(kept, key=lambda neuron: (neuron.order, neuron.name in outputs)))


def _deafened(neuron: Neuron) -> Neuron:
    """Drop the links of a neuron that multiplies their total by zero."""
    deaf = neuron.constant == 0 and neuron.function != "dead_zone"
    return neuron._replace(links=[], bias=0.0, constant=1.0) if deaf else neuron


def _layered(net: Layered, sources: list[str], names: list[str]) -> list[Neuron]:
    neurons: list[Neuron] = []
    for order, (shape, layer) in enumerate(zip(net.shapes, net.decode(net.vector()), strict=True)):
        own = names[len(neurons) : len(neurons) + shape.units]
        for unit, name in enumerate(own):
            links = _links(sources, layer.weight[unit])
            if layer.feedback is not None:
                links += _links(own, layer.feedback[unit], delayed=own)
            neurons.append(Neuron(name, order, shape.activation, shape.gain, float(layer.bias[unit]), links))
        sources = own
    return neurons


def _ctrnn(net: CTRNN, inputs: list[str], names: list[str]) -> list[Neuron]:
    weights, neurons = net.decode(net.vector()), []
    for unit, name in enumerate(names):
        links = _links(inputs, weights.input_weight[unit]) + _links(names, weights.weight[unit], delayed=names)
        gain, bias, rate = (float(part[unit]) for part in (weights.gain, weights.bias, weights.rate))
        neurons.append(Neuron(name, 0, "tanh", gain, bias, links, rate))
    return neurons


def _dtpn(net: DTPN, inputs: list[str], names: list[str]) -> list[Neuron]:
    weights, neurons = net.decode(net.vector()), []
    levels = dict(zip(names, weights.level.tolist(), strict=True))
    for unit, name in enumerate(names):
        not_earlier = [other for other in names if levels[other] >= levels[name]]
        links = _links(inputs, weights.input_weight[unit]) + _links(names, weights.weight[unit], delayed=not_earlier)
        function = SQUASHING[int(weights.function[unit])].replace("logistic", "sigmoid").replace("-", "_")
        constant = 1.0 if function == "sign" else float(weights.constant[unit])
        neurons.append(Neuron(name, levels[name], function, constant, float(weights.bias[unit]), links))
    return neurons


def _links(sources: list[str], weights: Tensor, delayed: Iterable[str] = ()) -> list[Link]:
    late = set(delayed)
    return [Link(name, weight, name in late) for name, weight in zip(sources, weights.tolist(), strict=True) if weight]


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{number}" for number in range(1, count + 1)]


def _input_names(given: Sequence[str] | None, count: int, taken: set[str]) -> list[str]:
    if given is None:
        return _numbered("x", count)
    names = [given] if isinstance(given, str) else [str(name) for name in given]
    if len(names) != count or len(set(names)) != count:
        raise ValueError(f"inputs must be {count} different names, not {names}")
    if clashes := sorted(taken.intersection(names)):
        raise ValueError(f"an input cannot be called {clashes[0]!r}, which is the name of a neuron")
    return names
