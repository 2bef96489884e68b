"""Emitting a program for the CPU, with an individual in each lane.

A small node is unrolled, and its elements stay in registers. They are computed a few at a time, and only when a result
needs them: that gives the processor independent work to overlap, without more of it than the registers hold.

Unrolling a large program would take long, and its code would not fit the cache. So its large nodes become loops, which
read and write memory.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tsnets.compiler.cpu import elementary, formulas
from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.processor import REGISTER_LANES
from tsnets.compiler.cpu.values import INT64, Vector, joined
from tsnets.compiler.graph import Elements, Node, strides_of
from tsnets.compiler.primitives import PRIMITIVES
from tsnets.compiler.programs import Program

UNROLLED_WORK = 1200  # A program with more has loops,
LOOPED_WORK = 32  # for those of its nodes that have at least this much.

_IN_FLIGHT = 8  # registers that are computed together: enough to hide the latency of a multiply-add
_ABREAST = 4  # those of them that go through a long formula as one vector, which also compiles faster

_PRIMITIVES: dict[str, Callable[..., Vector]] = {
    "add": lambda a, b: a.fusible("fadd", b),
    "subtract": lambda a, b: a.fusible("fsub", b),
    "multiply": lambda a, b: a.fusible("fmul", b),
    "divide": operator.truediv,
    "negate": operator.neg,
    "abs": abs,
    "floor": Vector.floor,
    "less": lambda a, b: a.where("<", b, 1, 0),
    "less_equal": lambda a, b: a.where("<=", b, 1, 0),
    "equal": lambda a, b: a.where("==", b, 1, 0),
    "select": lambda test, a, b: test.where("==", 0, b, a),
    "sqrt": Vector.sqrt,
    "exp": elementary.exp,
    "log": elementary.log,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tanh": formulas.tanh,
    "sigmoid": elementary.logistic,
}

Place = tuple[Any, int]
"""An array, and an index into it."""


def has_loops(program: Program) -> bool:
    """Whether its arrays must lie in memory, where an index need not be known when compiling."""
    return program.work > UNROLLED_WORK


class Emitter:
    """Emits a program, in as many stages as the caller likes.

    Args:
        code: The kernel being written.
        program: What to compute.
        arrays: For each of its inputs and results, an array of vectors. A result that is left out is not stored.
    """

    def __init__(self, code: Code, program: Program, arrays: Mapping[str, Any]) -> None:
        self._code, self._program, self._arrays = code, program, arrays
        self._graph, self._has_loops = program.graph, has_loops(program)
        self._together = max(1, _IN_FLIGHT * REGISTER_LANES // (code.lanes * (1 + self._graph.double)))
        self._firsts = np.array([node.elements.flat[0] for node in self._graph.nodes])
        self._registers: dict[int, Vector] = {}
        self._memory: dict[int, Place] = {
            element: (arrays[name], index)
            for name, elements in self._graph.inputs.items()
            if name in arrays
            for index, element in enumerate(elements.tolist())
        }
        self._destinations: dict[int, list[Place]] = defaultdict(list)

    def store(self, *names: str) -> None:
        """Compute these results, or by default all, and store them."""
        results = self._program.results
        wanted = [name for name in names or results if name in self._arrays]
        for name in wanted:
            array = self._arrays[name]
            for index, element in enumerate(results[name].tolist()):
                home, place = self._memory.get(element, (None, 0))
                if home is not array or place != index:
                    self._destinations[element].append((array, index))
        for name in wanted:
            self._compute(results[name])
        self._copy_the_rest()

    def _compute(self, elements: Elements) -> None:
        """Depth first, with a stack of its own: a cell with many sub-steps is deeper than Python's."""
        stack = [self._demands(elements)]
        while stack:
            if (demand := next(stack[-1], None)) is None:
                stack.pop()
            else:
                stack.append(self._demands(demand))

    def _demands(self, elements: Elements) -> Iterator[Elements]:
        """Emit these elements, and yield what must be emitted first."""
        missing = np.array([each for each in dict.fromkeys(elements.ravel().tolist()) if not self._is_known(each)])
        owners = np.searchsorted(self._firsts, missing, "right") - 1
        for owner in np.unique(owners):
            node, own = self._graph.nodes[owner], missing[owners == owner]
            if self._has_loops and node.work >= LOOPED_WORK:
                yield from node.operands
                if not self._is_known(own[0]):
                    self._loop(node)
                continue
            for group in np.array_split(own, -(-len(own) // self._together)):
                rows = [each.reshape(node.elements.size, -1)[group - self._firsts[owner]] for each in node.operands]
                yield from rows
                self._unroll(node.primitive, group.tolist(), [each.tolist() for each in rows])

    def _is_known(self, element: int) -> bool:
        return element < 0 or element in self._registers or element in self._memory

    def _value(self, element: int) -> Vector:
        if element < 0:
            return self._code.zero.like(self._graph.constants[-1 - element])
        if element in self._registers:
            return self._registers[element]
        array, index = self._memory[element]
        return array[index]

    def _unroll(self, primitive: str, elements: list[int], operands: list[list[list[int]]]) -> None:
        """Each operand has a row for each element."""
        if primitive == "dot":
            starts, firsts, seconds = operands
            values = [self._value(start) for (start,) in starts]
            for term in range(len(firsts[0])):
                factors = ([self._value(row[term]) for row in rows] for rows in (firsts, seconds))
                values = list(map(_plus_product, values, *factors))
        else:
            values = _in_step(primitive, [[self._value(element) for (element,) in rows] for rows in operands])
        for element, value in zip(elements, values, strict=True):
            self._registers[element] = value
            for array, index in self._destinations.pop(element, ()):
                array[index] = value

    def _loop(self, node: Node) -> None:
        """Loop over the node's rows, and along each row a block at a time."""
        code, columns = self._code, node.elements.shape[-1]
        shape = node.elements.size // columns, columns, -1
        operands = [self._addressable(each.reshape(shape)) for each in node.operands]
        result = self._home(node.elements.reshape(shape))
        for row in code.range(shape[0]) if shape[0] == 1 else code.loop(shape[0], hot=True):
            for block in self._blocks(columns, self._together):
                if node.primitive == "dot":
                    values = self._block_of_dots(operands, row, block)
                else:
                    values = _in_step(node.primitive, [[each[row, column, 0] for column in block] for each in operands])
                for column, value in zip(block, values, strict=True):
                    result[row, column, 0] = value

    def _blocks(self, count: int, length: int) -> Iterator[list[Size]]:
        whole = count // length
        for number in range(whole) if whole < 2 else self._code.loop(whole, hot=True):
            yield [number * length + offset for offset in range(length)]
        if count % length:
            yield list(range(whole * length, count))

    def _block_of_dots(self, operands: list["_Addressed"], row: Size, block: Sequence[Size]) -> list[Vector]:
        starts, firsts, seconds = operands
        totals, terms = [Variable(starts[row, column, 0]) for column in block], firsts.shape[-1]
        for term in range(terms) if terms < 3 else self._code.loop(terms, hot=True):
            for column, total in zip(block, totals, strict=True):
                total.value = _plus_product(total.value, firsts[row, column, term], seconds[row, column, term])
        return [total.value for total in totals]

    def _addressable(self, elements: Elements) -> "_Addressed":
        """The elements where they lie, if that is in one array. Otherwise they are first copied into one."""
        code = self._code
        distinct, inverse = np.unique(elements, return_inverse=True)
        inverse = inverse.reshape(elements.shape)
        if distinct[-1] < 0:
            numbers = np.take(self._graph.constants, -1 - distinct).tolist()
            return _Addressed(code, _Constants(code, numbers), inverse)
        places = [self._memory.get(element, (None, 0)) for element in distinct.tolist()]
        if places[0][0] is not None and all(array is places[0][0] for array, _ in places):
            return _Addressed(code, places[0][0], np.array([index for _, index in places])[inverse])
        in_order = list(dict.fromkeys(elements.ravel().tolist()))
        copy = code.array(code.vector, len(in_order))
        self._copy([(element, (copy, index)) for index, element in enumerate(in_order)])
        return _Addressed(code, copy, np.argsort(in_order)[inverse])

    def _home(self, elements: Elements) -> "_Addressed":
        """Where a loop writes: straight to a result if all the elements go into one, or else to the stack."""
        flat = elements.ravel().tolist()
        places = [(self._destinations.get(element) or [(None, 0)])[0] for element in flat]
        if places[0][0] is not None and all(array is places[0][0] for array, _ in places):
            for element in flat:
                del self._destinations[element][0]
        else:
            room = self._code.array(self._code.vector, len(flat))
            places = [(room, index) for index in range(len(flat))]
        self._memory.update(zip(flat, places, strict=True))
        return _Addressed(self._code, places[0][0], np.array([index for _, index in places]).reshape(elements.shape))

    def _copy_the_rest(self) -> None:
        self._copy([(element, place) for element, places in self._destinations.items() for place in places])
        self._destinations.clear()

    def _copy(self, copies: list[tuple[int, Place]]) -> None:
        """Many that go from one array to another take one loop."""
        routes = defaultdict(list)
        for element, (array, index) in copies:
            source, place = self._memory.get(element, (None, 0))
            routes[id(source), id(array)].append((element, source, place, array, index))
        for route in routes.values():
            elements, (source, *_), places, (array, *_), indices = zip(*route, strict=True)
            if source is None or len(route) < LOOPED_WORK or not self._is_in_memory(source, array):
                for element, index in zip(elements, indices, strict=True):
                    array[index] = self._value(element)
                continue
            read, written = (
                _Addressed(self._code, source, np.array(places)),
                _Addressed(self._code, array, np.array(indices)),
            )
            for number in self._code.loop(len(route), hot=True):
                written[(number,)] = read[(number,)]

    @staticmethod
    def _is_in_memory(*arrays: Any) -> bool:
        return all(isinstance(array, Pointer) for array in arrays)


def _in_step(primitive: str, operands: list[list[Vector]]) -> list[Vector]:
    """Apply a primitive to several vectors. A long formula takes them as one, so that their instructions alternate."""
    if not PRIMITIVES[primitive].costly:
        return list(map(_PRIMITIVES[primitive], *operands))
    results: list[Vector] = []
    lanes, count = operands[0][0].raw.type.count, len(operands[0])
    while (done := len(results)) < count:
        together = min(max(1, _ABREAST * REGISTER_LANES // lanes), 2 ** ((count - done).bit_length() - 1))
        results += _PRIMITIVES[primitive](*(joined(each[done : done + together]) for each in operands)).pieces(lanes)
    return results


def _plus_product(total: Vector, first: Vector, second: Vector) -> Vector:
    """As two instructions, so that LLVM can drop a factor of 1 or an empty total before it fuses them."""
    return total.fusible("fadd", first.fusible("fmul", second))


class _Addressed:
    """Entries of an array, at indices that are found from strides if they rise evenly, and otherwise from a table."""

    def __init__(self, code: Code, array: Any, indices: Elements) -> None:
        self._array, self.shape, self._table = array, indices.shape, None
        self._first, self._strides = int(indices.flat[0]), strides_of(indices)
        if self._strides is None:
            self._table = code.table(INT64, indices.ravel().tolist())
            self._first, self._strides = 0, strides_of(np.arange(indices.size).reshape(indices.shape))

    def __getitem__(self, position: Sequence[Size]) -> Vector:
        return self._array[self._index(position)]

    def __setitem__(self, position: Sequence[Size], value: Vector) -> None:
        self._array[self._index(position)] = value

    def _index(self, position: Sequence[Size]) -> Size:
        strides: Any = self._strides
        index = sum((place * stride for place, stride in zip(position, strides, strict=True) if stride), self._first)
        return index if self._table is None else self._table[index]


class _Constants:
    """Numbers that read as the same in every lane."""

    def __init__(self, code: Code, numbers: list[float]) -> None:
        self._zero = code.zero
        self._numbers: Any = numbers if len(numbers) == 1 else code.table(code.number, numbers)

    def __getitem__(self, index: Size) -> Vector:
        return self._zero.like(self._numbers[index])
