"""A network as equations."""

from collections.abc import Sequence

from torch import nn

from tsnets._checks import whole
from tsnets.networks.wiring import Link, Neuron, Wiring, wiring

_DEFINITIONS = {
    "sigmoid": "sigmoid(z) = 1 / (1 + exp(-z))",
    "relu": "relu(z) = max(z, 0)",
    "dead_zone": "dead_zone(z, c) = tanh(z - min(max(z, -c), c))",
    "rational": "rational(z) = z / (1 + z*z)",
}


def to_equations(net: nn.Module, *, inputs: Sequence[str] | None = None, digits: int = 4) -> str:
    """Write one time step of a built-in network, in Python's notation, leaving out what cannot affect its outputs.

    Args:
        net: The network. A `ClosedLoop` gives the equations of the network inside it.
        inputs: Names for the columns of `x`; by default x1, x2 and so on.
        digits: Significant digits of each number. With 17, nothing is rounded.
    """
    graph, style = wiring(net, inputs), f".{whole('digits', digits)}g"
    notes = [f"# {text}" for name, text in _DEFINITIONS.items() if any(n.function == name for n in graph.neurons)]
    if any(neuron.rate != 1 or any(link.delayed for link in neuron.links) for neuron in graph.neurons):
        notes.append("# Time t counts from 1, and every neuron starts at 0.")
    lines = [_equation(neuron, graph, style) for neuron in graph.neurons]
    if (count := graph.substeps) > 1:
        notes.append(f"# Neurons take {count} sub-steps s for each t: their value at time t is that at s = {count}*t.")
        lines = [f"for s in range({count}*t - {count - 1}, {count}*t + 1):", *(f"    {line}" for line in lines)]
    return "\n".join(notes + lines)


def _equation(neuron: Neuron, graph: Wiring, style: str) -> str:
    clock = "s" if graph.substeps > 1 else "t"

    def signal(link: Link) -> str:
        return f"{link.source}[{'t' if link.source in graph.inputs else clock}{'-1' if link.delayed else ''}]"

    terms = [f"{link.weight:{style}}*{signal(link)}" for link in neuron.links]
    if neuron.bias or not terms:
        terms.append(f"{neuron.bias or 0:{style}}")
    total = " ".join([terms[0], *(f"- {term[1:]}" if term[0] == "-" else f"+ {term}" for term in terms[1:])])
    value = _squashed(total, neuron.function, f"{neuron.constant:{style}}")
    if neuron.rate != 1:
        value = f"{1 - neuron.rate:{style}}*{neuron.name}[{clock}-1] + {neuron.rate:{style}}*{value}"
    return f"{neuron.name}[{clock}] = {value}"


def _squashed(total: str, function: str, constant: str) -> str:
    if function == "identity":
        return total
    if function == "dead_zone":
        return f"{function}({total}, {constant})"
    return f"{function}({total})" if constant == "1" else f"{function}({constant}*({total}))"
