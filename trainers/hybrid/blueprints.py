"""Each kind of network as the hybrid trainer sees it: hidden layers, and output weights that read the last of them."""

import operator
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets._checks import whole
from tsnets.networks import CTRNN, DTPN, MaskedMLP, build
from tsnets.networks.activations import SQUASHING
from tsnets.networks.layered import Layered


class Hidden(NamedTuple):
    """One hidden layer of each of several networks. Weights run from their second axis to their third."""

    weight: Tensor  # [networks, sources, units]
    bias: Tensor  # [networks, 1, units]
    feedback: Tensor | None  # [networks, units, units]
    rate: Tensor  # [networks, 1, units]: 1 over the time constant
    rational: Tensor  # [networks, 1, units]: 1 for a unit that squashes by x / (1 + x²), else 0
    used: Tensor  # [networks, 1, units]: 1 for the first units, and 0 for the rest, which have no links


class Readout(NamedTuple):
    """The output layer of each of several networks."""

    weight: Tensor  # [..., units, outputs]
    bias: Tensor  # [..., 1, outputs]


class Blueprint(ABC):
    """The room that a network offers, and how weights are written into its vector."""

    mixes_functions = False
    bounded = True
    """Whether the outputs pass through tanh."""

    def __init__(self, net: Layered | CTRNN | DTPN, covariates: int, hidden: list[int], feeds_back: list[bool]) -> None:
        self.net, self.hidden, self.feeds_back = net, hidden, feeds_back
        self.covariates, self.variables = whole("covariates", covariates, 0), net.outputs
        self.lags, spare = divmod(net.inputs - covariates, net.outputs)
        self.most_links = max([0, *hidden])  # from one input or unit to the units of a layer
        if self.lags < 1 or spare:
            raise ValueError(
                f"the inputs must be {covariates} covariates and then whole lags of the {net.outputs} outputs, "
                f"which {net.inputs} inputs are not"
            )
        if min(hidden, default=0) < 1:
            raise ValueError(f"the hybrid trainer needs hidden units, and this {type(net).__name__} has none")

    @property
    def recurrent(self) -> bool:
        """Whether any layer keeps a state."""
        return any(self.feeds_back)

    def with_time_constants(self, layer: Hidden) -> Hidden:
        """Give the units their rates. One that steps in discrete time remembers through a link to itself."""
        if layer.feedback is None:
            return layer
        feedback = layer.feedback * layer.rate + ((1 - layer.rate) * layer.used).squeeze(1).diag_embed()
        # A slow unit sums its input over many steps. At the full rate it would saturate, and at its own stay linear.
        quieter = layer.rate.sqrt()
        return layer._replace(weight=layer.weight * quieter, bias=layer.bias * quieter, feedback=feedback)

    @abstractmethod
    def vectors(self, layers: list[Hidden], readout: Readout) -> Tensor:
        """The networks' own vectors, `[networks, parameters]`."""

    def resized(self, lags: int, hidden: list[int]) -> "Blueprint":
        """The blueprint of a network that is like this one but for its lags and hidden units."""
        sizes = {"inputs": self.covariates + lags * self.variables} | self._sizes(hidden)
        return type(self)(build(self.net.config() | sizes).to(self.net.vector()), self.covariates)  # type: ignore[call-arg]

    def holds(self, other: "Blueprint") -> bool:
        """Whether there is room here for any network of `other`."""
        layers = len(self.hidden) == len(other.hidden) and all(map(operator.ge, self.hidden, other.hidden))
        return layers and self.lags >= other.lags and self.most_links >= other.most_links

    def padded(self, layers: list[Hidden], readout: Readout) -> tuple[list[Hidden], Readout]:
        """The weights of a smaller network, with zeros for the older lags and the further units that this one has."""
        covariates, lags = layers[0].weight.tensor_split([self.covariates], 1)
        older = self.lags * self.variables - lags.shape[1]
        first = layers[0]._replace(weight=torch.cat([covariates, pad(lags, (0, 0, older, 0))], 1))
        padded, new_sources = [], 0
        for layer, units in zip([first, *layers[1:]], self.hidden, strict=True):
            new = units - layer.bias.shape[2]
            weight, bias = pad(layer.weight, (0, new, 0, new_sources)), pad(layer.bias, (0, new))
            feedback = None if layer.feedback is None else pad(layer.feedback, (0, new, 0, new))
            rate, rational, used = pad(layer.rate, (0, new), value=1), *(pad(part, (0, new)) for part in layer[-2:])
            padded.append(Hidden(weight, bias, feedback, rate, rational, used))
            new_sources = new
        return padded, readout._replace(weight=pad(readout.weight, (0, 0, 0, new_sources)))

    def _sizes(self, hidden: list[int]) -> dict[str, Any]:
        """The settings of a network with these hidden units."""
        return dict.fromkeys(("neurons", "capacity"), self.variables + hidden[0])


class _Stack(Blueprint):
    """`MLP`, `RecurrentMLP` and `Elman`."""

    net: Layered

    def __init__(self, net: Layered, covariates: int) -> None:
        super().__init__(net, covariates, net.hidden, [shape.recurrent for shape in net.shapes[:-1]])
        if net.output_activation not in ("identity", "tanh"):
            raise ValueError(f"the hybrid trainer fits identity or tanh outputs, not {net.output_activation}")
        self.bounded = net.output_activation == "tanh"

    def vectors(self, layers: list[Hidden], readout: Readout) -> Tensor:
        parts = [(layer.weight, layer.feedback, layer.bias) for layer in layers]
        parts.append((readout.weight, None, readout.bias))
        shaped = zip(self.net.shapes, parts, strict=True)
        return torch.cat([one.mT.flatten(1) / shape.gain for shape, own in shaped for one in own if one is not None], 1)

    def _sizes(self, hidden: list[int]) -> dict[str, Any]:
        return {"hidden": hidden}


class _Continuous(Blueprint):
    """A `CTRNN` of two sub-steps: the hidden neurons take in the input in the first, and are read in the second."""

    net: CTRNN
    _SUBSTEPS = 2

    def __init__(self, net: CTRNN, covariates: int) -> None:
        super().__init__(net, covariates, [net.capacity - net.outputs], [True])
        self.most_links = min(self.most_links, net.connections - net.outputs)
        if net.max_substeps < self._SUBSTEPS or self.most_links < 1:
            raise ValueError("the hybrid trainer needs a CTRNN with max_substeps >= 2 and connections > outputs")

    def with_time_constants(self, layer: Hidden) -> Hidden:
        return layer._replace(rate=1 - (1 - layer.rate).sqrt())  # Two sub-steps at this rate make one at the other.

    def vectors(self, layers: list[Hidden], readout: Readout) -> Tensor:
        net, (layer,) = self.net, layers
        assert layer.feedback is not None
        from_inputs = pad(layer.weight, (net.outputs, 0, 0, net.outputs))  # Outputs feed no neuron.
        leaving = torch.cat([from_inputs, torch.cat([readout.weight, layer.feedback], 2)], 1)
        links = min(net.connections, net.capacity)
        targets = (leaving == 0).byte().argsort(dim=2, stable=True)[..., :links]
        vectors = leaving.new_zeros(len(leaving), net.genes.numel())
        genes, neurons = net.split(vectors), slice(net.inputs, None)
        genes.size.copy_(net.size_gene(layer.used.sum((1, 2)) + net.outputs))
        genes.time_step.fill_(1 / self._SUBSTEPS)
        genes.gain.fill_(1 / net.gain_scale - 1)
        rate = pad(layer.rate[:, 0], (net.outputs, 0), value=1)
        genes.time_constant[:, neurons] = 1 / (self._SUBSTEPS * rate)
        genes.bias[:, neurons] = torch.cat([readout.bias, layer.bias], 2)[:, 0] / net.bias_scale
        genes.target[..., :links] = net.target_gene(targets)
        genes.weight[..., :links] = leaving.gather(2, targets) / net.weight_scale
        genes.flag.copy_((genes.weight != 0).to(vectors) - 0.5)
        return vectors

    def _sizes(self, hidden: list[int]) -> dict[str, Any]:
        return super()._sizes(hidden) | {"connections": self.variables + min(self.most_links, hidden[0])}


class _Discrete(Blueprint):
    """A `DTPN` whose hidden neurons share one tag, and so update together before the outputs."""

    net: DTPN
    mixes_functions = True

    def __init__(self, net: DTPN, covariates: int) -> None:
        super().__init__(net, covariates, [net.capacity - net.outputs], [True])

    def vectors(self, layers: list[Hidden], readout: Readout) -> Tensor:
        (layer,), outputs = layers, self.net.outputs
        assert layer.feedback is not None
        vectors = layer.weight.new_zeros(len(layer.weight), self.net.genes.numel())
        genes, hidden = self.net.split(vectors), slice(outputs, None)
        genes.alive.copy_(pad(layer.used[:, 0], (outputs, 0), value=1))
        genes.function.fill_(SQUASHING.index("tanh"))
        genes.function[:, hidden].masked_fill_(layer.rational[:, 0] > 0, SQUASHING.index("rational"))
        genes.constant.fill_(1)
        genes.bias.copy_(torch.cat([readout.bias, layer.bias], 2)[:, 0])
        genes.input_weight[:, hidden] = layer.weight.mT
        genes.weight[:, :, hidden] = torch.cat([readout.weight, layer.feedback], 2).mT
        return vectors


def blueprint_of(net: nn.Module, covariates: int) -> Blueprint:
    """The blueprint of a built-in network whose first `covariates` inputs are not lags."""
    if not all(parameter.requires_grad for parameter in net.parameters()):
        raise ValueError("the hybrid trainer sets every weight, so the network can have no frozen parameters")
    if {parameter.dtype for parameter in net.parameters()} & {torch.float16, torch.bfloat16}:
        raise ValueError("half precision is too coarse for least squares: use a network in float32 or float64")
    if isinstance(net, CTRNN):
        return _Continuous(net, covariates)
    if isinstance(net, DTPN):
        return _Discrete(net, covariates)
    if isinstance(net, Layered) and not isinstance(net, MaskedMLP):
        return _Stack(net, covariates)
    raise ValueError(f"the hybrid trainer takes an MLP, RecurrentMLP, Elman, CTRNN or DTPN, not a {type(net).__name__}")
