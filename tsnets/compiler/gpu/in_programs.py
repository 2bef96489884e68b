"""The layout for a larger step: a program for each individual.

The time that Triton takes to compile a function grows with about the cube of its loads and stores. So each stage of a
long program is a function of its own, and stages that differ only in their places and constants share one.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tsnets.compiler.gpu import stages
from tsnets.compiler.gpu.layouts import Memory
from tsnets.compiler.gpu.source import Form, Source, literal, load, store
from tsnets.compiler.graph import Elements, Node, strides_of
from tsnets.compiler.programs import Program

_BARRIER = "tl.debug_barrier()"  # Despite its name, this is Triton's only one.


class _Chunk(NamedTuple):
    """The source of some indices, and of which of them are not padding; and how many there are."""

    indices: str
    mask: str | None
    length: int


class InPrograms:
    """A row is a range of places in the program's memory, `own`.

    Any thread may use any place, so a barrier parts a store from every other use of the same place.
    """

    lanes, lane = 1, "0"

    def __init__(self, source: Source) -> None:
        self._source = source
        self.size = 0  # of that memory
        self.table: list[int] = []  # the places that rise unevenly
        self.constants: dict[str, int] = {}  # the place of each constant that is read from memory, by its spelling
        self._loaded: set[int] = set()  # since the last barrier
        self._stored: set[int] = set()

    def row(self, length: int) -> range:
        self.size += length
        return range(self.size - length, self.size)

    def entry(self, row: range, index: int) -> str:
        self._prepare(loads=[row[index]])
        return self._source.let(load(f"own + {row[index]}"))

    def fill(self, row: range, value: str) -> None:
        self._prepare(stores=row)
        for index, mask, length in _chunks(self._source, len(row)):
            values = f"{self._source.constant(0.0, length)} + {value}"
            self._source.write(store(f"own + {row.start} + {index}", values, mask))

    def copy(self, source: range, row: range) -> None:
        self._prepare(source, row)
        self._move(_in_memory(source), _in_memory(row), len(row))

    def read(self, memory: Memory, row: range) -> None:
        self._prepare(stores=row)
        self._move(memory, _in_memory(row), len(row))

    def write(self, row: range, memory: Memory) -> None:
        self._prepare(loads=row)
        self._move(_in_memory(row), memory, len(row))

    def run(self, program: Program, rows: Mapping[str, range]) -> None:
        run = _Run(self, program, rows)
        forms = [run.stage(Form(self._source.double), nodes) for nodes in run.stages.nodes]
        self.boundary()
        if run.stages.is_long:
            self._write_as_calls(forms)
        else:
            for form in forms:
                self._write_out(form)
        self._write_out(run.copies(Form(self._source.double)))

    def boundary(self) -> None:
        if self._loaded or self._stored:
            self._source.write(_BARRIER)
        self._loaded, self._stored = set(), set()

    def opening(self) -> str:
        """The lines that copy the `constants` to their places. Only the finished kernel has them all."""
        form = Form(self._source.double)
        places = self.in_table(list(self.constants.values()))
        for index, mask, _ in _chunks(form, len(self.constants)):
            address = f"own + {load(f'table + {places} + {index}', mask)}"
            form.write(store(address, load(f"constants + {index}", mask), mask))
        return f"{form.text.format(prefix=self._source.name())}\n{_BARRIER}"

    def place_of_constant(self, value: float) -> int:
        if value.hex() not in self.constants:
            self.constants[value.hex()] = self.row(1).start
        return self.constants[value.hex()]

    def in_table(self, entries: list[int]) -> int:
        """Add entries to the table, and return where they start."""
        self.table += entries
        return len(self.table) - len(entries)

    def _prepare(self, loads: Sequence[int] = (), stores: Sequence[int] = ()) -> None:
        if not (self._stored.isdisjoint([*loads, *stores]) and self._loaded.isdisjoint(stores)):
            self.boundary()
        self._loaded.update(loads)
        self._stored.update(stores)

    def _move(self, origin: Memory, destination: Memory, count: int) -> None:
        for index, mask, _ in _chunks(self._source, count):
            read, written = (
                mask if each.condition is None else f"{index} < tl.where({each.condition}, {count}, 0)"
                for each in (origin, destination)
            )
            values = load(f"{origin.address} + {index}", read)
            self._source.write(store(f"{destination.address} + {index}", values, written))

    def _write_out(self, form: Form) -> None:
        if form.text:
            self._source.write(form.text.format(*map(literal, form.values), prefix=self._source.name()))
            self._source.write(_BARRIER)

    def _write_as_calls(self, forms: list[Form]) -> None:
        """A blank that has the same value in every call is filled in, and the others are arguments."""
        alike = defaultdict(list)
        for form in forms:
            alike[form.text].append([literal(value) for value in form.values])
        functions = {}
        for text, uses in alike.items():
            varying = [blank for blank, values in enumerate(zip(*uses, strict=True)) if len(set(values)) > 1]
            filling = [f"blank{blank}" if blank in varying else value for blank, value in enumerate(uses[0])]
            parameters = ["own", "table", *(filling[blank] for blank in varying)]
            functions[text] = self._source.define(parameters, text.format(*filling, prefix="v")), varying
        for form in forms:
            name, varying = functions[form.text]
            arguments = ["own", "table", *(_at_run_time(form.values[blank]) for blank in varying)]
            self._source.write(f"{name}({', '.join(arguments)})")
            self._source.write(_BARRIER)


class _Run:
    """Gives the elements of one program their homes in memory, and writes its stages."""

    def __init__(self, layout: InPrograms, program: Program, rows: Mapping[str, range]) -> None:
        self._layout, self._graph, self.stages = layout, program.graph, stages.divided(program)
        self._homes = np.full(self._graph.size + 1, -1)  # The last entry stands for any constant.
        for name, elements in self._graph.inputs.items():
            self._homes[elements] = rows.get(name, -1)
        self._given = self._homes[self._homes >= 0]
        self._results = np.concatenate(list(program.results.values()))
        self._destinations = np.concatenate([np.array(rows[name], np.int64) for name in program.results])
        is_computed = (self._results >= 0) & (self._homes[np.maximum(self._results, -1)] < 0)
        self._homes[self._results[is_computed]] = self._destinations[is_computed]

    def stage(self, form: Form, nodes: list[Node]) -> Form:
        self._form = form
        self._registers: dict[bytes, str] = {}
        for node in nodes:
            self._node(node)
        return form

    def copies(self, form: Form) -> Form:
        """The stage for those results that were not computed in their places: inputs, constants and repeats."""
        self._form = form
        elsewhere = self._places_of(self._results) != self._destinations
        for chunk in _chunks(form, int(elsewhere.sum())):
            values = self._operand(self._results[elsewhere], chunk)
            form.write(store(self._address(self._destinations[elsewhere], chunk), values, chunk.mask))
        return form

    def _node(self, node: Node) -> None:
        form, terms = self._form, stages.terms_of(node)
        if is_stored := self.stages.stored[node.elements].any():
            homeless = node.elements[self._homes[node.elements] < 0]
            self._homes[homeless] = self._layout.row(len(homeless))
        for chunk in _chunks(form, node.elements.size, stages.chunk_length(node)):
            values = [self._in_step(node, each, chunk) for each in node.operands[: 1 if terms > 1 else None]]
            if terms > 1:
                result = form.let(values[0])
                self._add_products(result, node, chunk)
            else:
                result = form.apply(node.primitive, *values)
            if is_stored:
                if np.isin(self._homes[node.elements], self._given).any():  # It replaces what it has just loaded.
                    form.write(_BARRIER)
                form.write(store(self._address(self._homes[node.elements], chunk), result, chunk.mask))
            if stages.is_one_chunk(node):
                self._registers[node.elements.tobytes()] = result

    def _add_products(self, total: str, node: Node, chunk: _Chunk) -> None:
        """The block is `[elements, terms]`. Its padding reads as zero."""
        for term, term_mask, _ in _chunks(self._form, stages.terms_of(node), stages.MOST_TERMS):
            masks = [f"({mask})[{axes}]" for mask, axes in ((chunk.mask, ":, None"), (term_mask, "None, :")) if mask]
            block = _Chunk(f"{chunk.indices}[:, None]", " & ".join(masks) or None, chunk.length)
            first, second = (
                load(self._address(self._places_of(factor), block, f"{term}[None, :]"), block.mask)
                for factor in node.operands[1:]
            )
            self._form.write(f"{total} = {total} + tl.sum({first} * {second}, 1)")

    def _in_step(self, node: Node, operand: Elements, chunk: _Chunk) -> str:
        """An operand with one number for each of the node's, which a stage loads at most once."""
        operand = operand.reshape(node.elements.shape)
        if stages.is_one_constant(operand) or not stages.is_one_chunk(node):
            return self._operand(operand, chunk)
        if operand.tobytes() not in self._registers:
            self._registers[operand.tobytes()] = self._operand(operand, chunk)
        return self._registers[operand.tobytes()]

    def _operand(self, elements: Elements, chunk: _Chunk) -> str:
        if stages.is_one_constant(elements):
            value = self._form.blank(self._graph.constants[-1 - elements.flat[0]])
            return f"tl.full([{chunk.length}], {value}, NUMBER)"
        return self._form.let(load(self._address(self._places_of(elements), chunk), chunk.mask))

    def _places_of(self, elements: Elements) -> Elements:
        places = self._homes[np.maximum(elements, -1)]
        for element in np.unique(elements[elements < 0]):
            places[elements == element] = self._layout.place_of_constant(self._graph.constants[-1 - element])
        return places

    def _address(self, places: Elements, chunk: _Chunk, term: str | None = None) -> str:
        """The source of the places at this flat index and, if they have a last axis of terms, at this term."""
        blank, index = self._form.blank, chunk.indices
        if (strides := strides_of(places)) is None:
            position = index if term is None else f"{index} * {places.shape[-1]} + {term}"
            start = blank(self._layout.in_table(places.ravel().tolist()))
            return f"own + {load(f'table + {start} + {position}', chunk.mask)}"
        shape = places.shape if term is None else places.shape[:-1]

        def times(position: str, stride: int) -> str:
            return position if stride == 1 else f"{position} * {blank(stride)}"

        parts = [blank(int(places.flat[0])), *([] if term is None else [times(term, strides[-1])])]
        for axis, size in enumerate(shape):
            along = index if axis == len(shape) - 1 else f"{index} // {math.prod(shape[axis + 1 :])}"
            parts.append(times(along if axis == 0 else f"{along} % {size}", strides[axis]))
        return f"own + ({' + '.join(parts)})"


def _at_run_time(value: float) -> str:
    """Given a plain number, Triton would compile the function again for each value."""
    return f"tl.full([], {literal(value)}, {'NUMBER' if isinstance(value, float) else 'tl.int32'})"


def _in_memory(row: range) -> Memory:
    return Memory(f"own + {row.start}")


def _chunks(source: Source, count: int, most: int = stages.CHUNK) -> Iterator[_Chunk]:
    """Yield at most once, for all the chunks of `count` numbers."""
    if not count:
        return
    length = min(stages.power_of_two(count), most)
    index = source.once(f"tl.arange(0, {length})")
    if count <= length:
        yield _Chunk(index, None if count == length else source.once(f"{index} < {count}"), length)
        return
    with source.block(f"for {(start := source.name())} in range(0, {count}, {length})"):
        index = source.let(f"{start} + {index}")
        yield _Chunk(index, source.let(f"{index} < {count}") if count % length else None, length)
