"""The arithmetic of one individual on one sequence, as a graph.

Every number that is computed is an *element*, known by an integer. A tensor is an array of such integers, so slicing,
joining, rolling and broadcasting only rearrange them, and leave nothing in the graph. A node applies one primitive to
arrays of elements, and gives an array of new ones. Truth values are the numbers 0 and 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Elements = NDArray[np.int64]
"""Those that are computed count up from 0, and constants count down from -1."""

Mask = NDArray[np.bool_]


class Node(NamedTuple):
    """Operands have the shape of `elements`, except that the two factors of a `dot` have a last axis to sum over."""

    primitive: str
    operands: tuple[Elements, ...]
    elements: Elements

    @property
    def work(self) -> int:
        """How many times its primitive is applied, counting each product of a `dot`."""
        return self.operands[-1].size

    def restricted(self, mask: Mask) -> "Node":
        """The part that computes the marked elements. If they form a block it keeps its axes, less those of one."""
        axes = range(mask.ndim)
        block = np.ix_(*(mask.any(tuple(other for other in axes if other != axis)) for axis in axes))
        chosen: Any = block if mask[block].all() else mask
        elements = self.elements[chosen]
        shape = tuple(size for size in elements.shape if size > 1) or (1,)
        operands = tuple(each[chosen].reshape(shape + each.shape[mask.ndim :]) for each in self.operands)
        return Node(self.primitive, operands, elements.reshape(shape))


class Graph:
    """Nodes in the order in which they can be computed.

    Args:
        double: Whether the numbers are float64, and not float32.
    """

    def __init__(self, double: bool) -> None:
        self.double = double
        self.inputs: dict[str, Elements] = {}
        self.nodes: list[Node] = []
        self.constants: list[float] = []
        self.size = 0
        self._constant_places: dict[str, int] = {}

    def input(self, name: str, *shape: int) -> "Array":
        """Numbers that are given when the graph runs."""
        self.inputs[name] = self._new(shape)
        return Array(self, self.inputs[name])

    def array(self, values: Any) -> "Array":
        """`values` if it is an `Array`, or else those numbers as constants."""
        if isinstance(values, Array):
            return values
        numbers = np.asarray(values, np.float64)
        elements = [self._constant(number) for number in numbers.ravel().tolist()]
        return Array(self, np.array(elements, np.int64).reshape(numbers.shape))

    def apply(self, primitive: str, *operands: Any) -> "Array":
        """Apply a primitive to each element of the operands, which broadcast."""
        return self.add(primitive, *np.broadcast_arrays(*(self.array(each).elements for each in operands)))

    def dot(self, first: Any, second: Any, start: Any = -0.0) -> "Array":
        """`start` plus the products along the last axis. Unlike 0, the default changes nothing, and so is free."""
        left, right = np.broadcast_arrays(self.array(first).elements, self.array(second).elements)
        starts = np.broadcast_to(self.array(start).elements, left.shape[:-1])
        return self.add("dot", starts, left, right) if left.shape[-1] else Array(self, starts)

    def add(self, primitive: str, *operands: Elements) -> "Array":
        """Add a node whose operands have their full shapes. It has at least one axis, though the result may not."""
        elements = self._new(operands[0].shape)
        if elements.ndim == 0:
            self.nodes.append(Node(primitive, tuple(each[None] for each in operands), elements[None]))
        elif elements.size:
            self.nodes.append(Node(primitive, operands, elements))
        return Array(self, elements)

    def mask(self, *marked: Elements) -> Mask:
        """A truth value that can be looked up for any element. Constants lie at its end, where they index it."""
        mask = np.zeros(self.size + len(self.constants), np.bool_)
        for elements in marked:
            mask[elements] = True
        return mask

    def needed_for(self, results: Mask, given: Mask) -> Mask:
        """The results and all that goes into them, looking no further back than what is `given`."""
        needed = results.copy()
        for node in reversed(self.nodes):
            computed = needed[node.elements] & ~given[node.elements]
            for operand in node.operands:
                needed[operand[computed]] = True
        return needed

    def depending_on(self, sources: Mask) -> Mask:
        """The sources and all that they go into."""
        depends = sources.copy()
        for node in self.nodes:
            for operand in node.operands:
                depends[node.elements] |= depends[operand].reshape(*node.elements.shape, -1).any(-1)
        return depends

    def _new(self, shape: tuple[int, ...]) -> Elements:
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size, dtype=np.int64).reshape(shape)

    def _constant(self, number: float) -> int:
        if (spelling := number.hex()) not in self._constant_places:
            self.constants.append(number)
            self._constant_places[spelling] = -len(self.constants)
        return self._constant_places[spelling]


def _operator(primitive: str, reflected: bool = False) -> Callable[["Array", Any], "Array"]:
    def apply(self: "Array", other: Any) -> "Array":
        return self.graph.apply(primitive, *((other, self) if reflected else (self, other)))

    return apply


class Array:
    """Elements of a graph. Arithmetic on them, and with plain numbers, adds nodes to it."""

    __array_ufunc__ = None  # so that NumPy's numbers give way to the operators below

    def __init__(self, graph: Graph, elements: Elements) -> None:
        self.graph, self.elements = graph, np.asarray(elements)

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("add", "subtract", "multiply", "divide"))
    __radd__, __rmul__, __rsub__, __rtruediv__ = (
        __add__,
        __mul__,
        _operator("subtract", True),
        _operator("divide", True),
    )
    __lt__, __le__, equals = map(_operator, ("less", "less_equal", "equal"))
    __gt__, __ge__ = _operator("less", True), _operator("less_equal", True)

    def __neg__(self) -> "Array":
        return self.apply("negate")

    def __abs__(self) -> "Array":
        return self.apply("abs")

    def __getitem__(self, index: Any) -> "Array":
        return Array(self.graph, self.elements[index])

    def __eq__(self, other: object) -> bool:
        raise TypeError("these numbers are known only when the graph runs: compare them with equals")

    def __bool__(self) -> bool:
        raise TypeError("these numbers are known only when the graph runs: choose between values with select")

    @property
    def is_constant(self) -> bool:
        return bool((self.elements < 0).all())

    def numbers(self) -> NDArray[np.float64]:
        """The values of an array that `is_constant`."""
        return np.take(self.graph.constants, -1 - self.elements)

    def apply(self, primitive: str, *others: Any) -> "Array":
        return self.graph.apply(primitive, self, *others)

    def select(self, then: Any, otherwise: Any) -> "Array":
        """`then` where this is not zero."""
        return self.apply("select", then, otherwise)

    def where(self, comparison: str, other: Any, then: Any, otherwise: Any) -> "Array":
        """`then` where `self <comparison> other`, as the CPU's language spells it."""
        compare = {"<": self.__lt__, "<=": self.__le__, ">": self.__gt__, ">=": self.__ge__, "==": self.equals}
        return compare[comparison](other).select(then, otherwise)

    def at_least(self, low: Any) -> "Array":
        """Like `at_most`, it keeps a NaN, and passes the gradient on at the limit itself."""
        return (self < low).select(low, self)

    def at_most(self, high: Any) -> "Array":
        return (self > high).select(high, self)

    def sign(self) -> "Array":
        """0 for a NaN, as in torch."""
        return (self > 0) - (self < 0)

    def rearranged(self, function: Callable[..., Elements], *arguments: Any) -> "Array":
        """The same elements, as a function of NumPy arranges them."""
        return Array(self.graph, function(self.elements, *arguments))


def strides_of(indices: Elements) -> list[int] | None:
    """By how much the indices rise along each axis, if they do so evenly."""
    first = indices.flat[0]
    strides = [int(indices.take(1, axis).flat[0] - first) if size > 1 else 0 for axis, size in enumerate(indices.shape)]
    return strides if (np.tensordot(strides, np.indices(indices.shape), 1) + first == indices).all() else None
