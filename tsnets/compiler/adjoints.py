"""Reverse-mode differentiation of a graph. The adjoint of a number is the derivative of the loss with respect to it."""

import numpy as np

from tsnets.compiler.graph import Array, Elements, Graph, Node
from tsnets.compiler.primitives import PRIMITIVES


class Adjoints:
    """The adjoints of the elements that a graph has now. Finding them adds further nodes to it."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._nodes = graph, list(graph.nodes)
        self._nothing = graph.array(-0.0).elements
        self._sums = np.full(graph.size, self._nothing)

    def __getitem__(self, elements: Elements) -> Elements:
        return self._sums[elements]

    def start_from(self, elements: Elements, totals: Array) -> None:
        """Have the adjoints of these inputs added to `totals`."""
        self._sums[elements] = totals.elements

    def seed(self, elements: Elements, adjoints: Array) -> None:
        """Give the adjoints of some results."""
        self._add(elements, adjoints.elements, self._graph.array(1).elements)

    def pull_back(self) -> None:
        """Apply the chain rule to every node, from the last to the first."""
        for node in reversed(self._nodes):
            if (reached := self._sums[node.elements] != self._nothing).any():
                self._through(node.restricted(reached))

    def _through(self, node: Node) -> None:
        graph = self._graph
        arrays = (Array(graph, each) for each in (self._sums[node.elements], node.elements, *node.operands))
        for operand, share in zip(node.operands, PRIMITIVES[node.primitive].derivative(*arrays), strict=True):
            if share is not None:
                self._add(operand, *(graph.array(factor).elements for factor in share))

    def _add(self, targets: Elements, first: Elements, second: Elements) -> None:
        """Add products to the targets' adjoints. An axis along which a target was broadcast becomes one `dot`."""
        if (targets < 0).all():
            return
        repeats = [axis for axis in range(targets.ndim) if (targets == targets.take([0], axis)).all()]
        kept = [axis for axis in range(targets.ndim) if axis not in repeats]
        shape = [targets.shape[axis] for axis in kept] or [1]
        targets, first, second = (
            each.transpose(*kept, *repeats).reshape(*shape, -1) for each in np.broadcast_arrays(targets, first, second)
        )
        targets = targets[..., 0]
        waiting = targets >= 0
        while waiting.any():  # Any target that still occurs twice takes two rounds.
            places = np.flatnonzero(waiting)
            now = np.zeros_like(waiting)
            now.flat[places[np.unique(targets.flat[places], return_index=True)[1]]] = True
            part = Node("dot", (first, second), targets).restricted(now)
            self._sums[part.elements] = self._graph.add("dot", self._sums[part.elements], *part.operands).elements
            waiting &= ~now
