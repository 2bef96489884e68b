"""The layout for a small step: an individual in each thread."""

from collections.abc import Callable, Mapping

from tsnets.compiler.gpu.layouts import Memory
from tsnets.compiler.gpu.source import Source, load, store
from tsnets.compiler.graph import Graph
from tsnets.compiler.programs import Program


class InThreads:
    """A row is a list of variables, each with a number for every lane."""

    lanes = 64  # one wavefront of AMD's, or two warps of NVIDIA's
    lane = f"tl.arange(0, {lanes})"

    def __init__(self, source: Source) -> None:
        self._source = source

    def row(self, length: int) -> list[str]:
        return [self._source.let(self._constant(0.0)) for _ in range(length)]

    def entry(self, row: list[str], index: int) -> str:
        return row[index]

    def fill(self, row: list[str], value: str) -> None:
        self.copy([f"{self._constant(0.0)} + {value}"] * len(row), row)

    def copy(self, source: list[str], row: list[str]) -> None:
        for name, value in zip(row, source, strict=True):
            self._source.write(f"{name} = {value}")

    def read(self, memory: Memory, row: list[str]) -> None:
        self.copy([load(address, memory.condition) for address in self._addresses(memory, len(row))], row)

    def write(self, row: list[str], memory: Memory) -> None:
        for address, name in zip(self._addresses(memory, len(row)), row, strict=True):
            self._source.write(store(address, name, memory.condition))

    def run(self, program: Program, rows: Mapping[str, list[str]]) -> None:
        graph, source = program.graph, self._source
        names: dict[int, str] = {}
        for name, elements in graph.inputs.items():
            names |= dict(zip(elements.tolist(), rows.get(name, ()), strict=False))

        def name_of(element: int) -> str:
            return names[element] if element >= 0 else self._constant(graph.constants[-1 - element])

        for node in graph.nodes:
            columns = (each.reshape(node.elements.size, -1).tolist() for each in node.operands)
            for element, *operands in zip(node.elements.ravel().tolist(), *columns, strict=True):
                if node.primitive == "dot":
                    (start,), firsts, seconds = operands
                    names[element] = source.let(_sum_of_products(graph, start, firsts, seconds, name_of))
                else:
                    names[element] = source.apply(node.primitive, *(name_of(each) for (each,) in operands))
        for name, elements in program.results.items():
            self.copy([name_of(element) for element in elements.tolist()], rows[name])

    def boundary(self) -> None:
        """No thread reads what another wrote, so there is nothing to wait for."""

    def _constant(self, value: float) -> str:
        return self._source.constant(value, self.lanes)

    def _addresses(self, memory: Memory, count: int) -> list[str]:
        start = self._source.let(memory.address)
        return [f"{start} + {index * memory.stride}" for index in range(count)]


def _sum_of_products(
    graph: Graph, start: int, firsts: list[int], seconds: list[int], name_of: Callable[[int], str]
) -> str:
    """Without an empty start or a factor of one."""

    def is_constant(element: int, value: float) -> bool:
        return element < 0 and graph.constants[-1 - element].hex() == value.hex()

    terms = [] if is_constant(start, -0.0) else [name_of(start)]
    for first, second in zip(firsts, seconds, strict=True):
        terms.append(name_of(first) if is_constant(second, 1.0) else f"{name_of(first)} * {name_of(second)}")
    return " + ".join(terms)
