"""Cutting out of a graph the part that leads from some of its elements to others."""

import hashlib
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tsnets.compiler.graph import Array, Elements, Graph
from tsnets.compiler.primitives import PRIMITIVES

Expansions = dict[str, Callable[..., Array]]
"""For some primitives, how to compute each from others."""


class MissingInputError(ValueError):
    """A result needs an input that was not among those given."""


class Program(NamedTuple):
    """A graph whose inputs and results are named rows of numbers, with nothing in it that no result needs.

    A result with the name of an input replaces it, entry by entry.
    """

    graph: Graph
    results: dict[str, Elements]

    @property
    def work(self) -> int:
        """About how many operations it takes."""
        return sum(node.work for node in self.graph.nodes)

    def expanded(self, further: Expansions | None = None) -> "Program":
        """The same, in those primitives alone that every target implements, and without any `further` ones."""
        usual = {name: primitive.expansion for name, primitive in PRIMITIVES.items() if primitive.expansion}
        graph, results = cut_out(self.graph, self.graph.inputs, self.results, usual | (further or {}))
        return cut_out(graph, graph.inputs, results)

    def inlined(self, into: Graph, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Add the program's nodes to another graph, in which it has these inputs, and return its results there."""
        return _copied(self.graph, self.graph.inputs, self.results, into, inputs, {})

    def digest(self) -> str:
        """Stands for all that the program computes."""
        graph = self.graph
        arrays = [*graph.inputs.values(), *self.results.values()]
        arrays += [operand for node in graph.nodes for operand in node.operands]
        outline = graph.double, [*graph.inputs, *self.results], [node.primitive for node in graph.nodes]
        digest = hashlib.sha256(repr((outline, graph.constants, [each.shape for each in arrays])).encode())
        for each in arrays:
            digest.update(each.tobytes())
        return digest.hexdigest()


def cut_out(
    graph: Graph, inputs: Mapping[str, Elements], results: Mapping[str, Elements], expansions: Expansions | None = None
) -> Program:
    """The program that computes `results` if it is given `inputs`, which may be any of the graph's elements.

    An element that lies in several inputs is read from the first.
    """
    new = Graph(graph.double)
    arrays = {name: new.input(name, elements.size) for name, elements in inputs.items()}
    copies = _copied(graph, inputs, results, new, arrays, expansions or {})
    return Program(new, {name: each.elements for name, each in copies.items()})


def _copied(
    graph: Graph,
    inputs: Mapping[str, Elements],
    results: Mapping[str, Elements],
    new: Graph,
    new_inputs: Mapping[str, Array],
    expansions: Expansions,
) -> dict[str, Array]:
    given = graph.mask(*inputs.values())
    needed = graph.needed_for(graph.mask(*results.values()), given)
    for name, elements in graph.inputs.items():
        if (needed & ~given)[elements].any():
            raise MissingInputError(name)

    renamed = np.zeros(len(needed), np.int64)
    for name in reversed(list(inputs)):
        renamed[inputs[name].ravel()] = new_inputs[name].elements
    constants = np.flatnonzero(needed[graph.size :][::-1])
    renamed[-1 - constants] = new.array(np.take(graph.constants, constants)).elements
    for node in graph.nodes:
        if not (computed := needed[node.elements] & ~given[node.elements]).any():
            continue
        primitive, operands, elements = node.restricted(computed)
        if primitive in expansions:
            renamed[elements] = expansions[primitive](*(Array(new, renamed[each]) for each in operands)).elements
        else:
            renamed[elements] = new.add(primitive, *(renamed[each] for each in operands)).elements
    return {name: Array(new, renamed[elements.ravel()]) for name, elements in results.items()}
