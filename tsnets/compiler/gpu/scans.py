"""The source of a kernel that takes a step through time, and back.

Programs take turns at the parts, so their number, and with it the memory, need not grow with the population. A reverse
sweep reads a tape. A sequence that is too long for the tape is cut into segments: the state at each cut is kept as a
checkpoint, and a segment is run again from there just before its own reverse sweep.

Parts never write to the same place, so there are no atomic operations, and a result is the same in every run.
"""

from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, NamedTuple

from tsnets.compiler.gpu.in_programs import InPrograms
from tsnets.compiler.gpu.in_threads import InThreads
from tsnets.compiler.gpu.layouts import Arrangement, Memory, body
from tsnets.compiler.gpu.source import EXPANSIONS, Source
from tsnets.compiler.gpu.stages import CHUNK
from tsnets.compiler.graph import Graph
from tsnets.compiler.programs import Program
from tsnets.compiler.steps import Step

TENSORS = (
    "vectors",  # [individuals, parameters]
    "x",  # [runs or 1, batch, time, inputs]
    "first",  # [individuals, batch, state]
    "of_y",  # the adjoints of y and of the last state
    "of_last",
    "y",  # [individuals, batch, time, outputs] or, summed, [shares, individuals, outputs]
    "last",
    "gradient",  # [shares, individuals, parameters]
    "of_x",  # [individuals, batch, time, inputs]
    "of_first",
    "memory",  # [programs, `Kernel.room`]
    "table",  # of places in that memory
    "constants",
)
SIZES = "individuals", "population", "shares", "batch", "time", "x_run", "segment", "room"

MOST_REGISTERS = 255  # of a thread
_REGISTERS = 180  # of those, the most that rows may take. The rest are for the step's own results.
_MOST_WORK_IN_A_THREAD = 400  # A longer step takes Triton too long to compile.


class Task(NamedTuple):
    """What a kernel does with its step."""

    sums: bool = False  # Add up the outputs over time and sequences. A reverse sweep then differentiates the first sum.
    reverses: bool = False
    takes_state: bool = False  # A first state is given, in place of the step's own.
    gives_state: bool = False
    owes_inputs: bool = False


class Kernel(NamedTuple):
    """The source of a kernel, and what it needs of memory."""

    source: str
    lanes: int
    threads: int
    rows: int  # the numbers at the start of a program's memory, before its tape
    frame: int  # the numbers that one step leaves on a lane's tape
    state: int
    table: tuple[int, ...]
    constants: tuple[float, ...]

    def room(self, segment: int, segments: int) -> int:
        """The numbers in one program's memory."""
        return self.rows + self.lanes * (segment * self.frame + (segments - 1) * self.state)


@lru_cache(maxsize=128)
def written(step: Step, task: Task) -> Kernel:
    writer = _Writer(step, task)
    writer.parts()
    layout, source = writer.layout, writer.source
    frame, state = (len(writer.frame), step.state_length) if task.reverses else (0, 0)
    kernel, opening = Kernel("", layout.lanes, layout.lanes, 0, frame, state, (), ()), ""
    if isinstance(layout, InPrograms):
        opening, constants = layout.opening(), tuple(map(float.fromhex, layout.constants))
        threads = 64 if step.work < 2 * CHUNK else 128
        kernel = kernel._replace(threads=threads, rows=layout.size, table=tuple(layout.table), constants=constants)
    own, tape = "own = memory + tl.program_id(0).to(tl.int64) * room", f"tape = own + {kernel.rows} + {layout.lane}"
    scan = source.function("scan", (*TENSORS, *SIZES), "\n".join([own, tape, opening, source.text]))
    return kernel._replace(source="\n".join([*source.functions, scan]))


def _fits_a_thread(step: Step, task: Task) -> bool:
    numbers = (step.weights + step.inputs + 2 * step.state_length + step.outputs) * (1 + task.reverses)
    work = max(step.work, step.prepare.work, step.parameters)
    return numbers * (1 + step.forward.graph.double) <= _REGISTERS and work <= _MOST_WORK_IN_A_THREAD


def _lowered(program: Program, *left_out: str) -> Program:
    results = {name: elements for name, elements in program.results.items() if name not in left_out}
    return Program(program.graph, results).expanded(EXPANSIONS)


class _Writer:
    def __init__(self, step: Step, task: Task) -> None:
        self.step, self.task, self.source = step, task, Source(step.forward.graph.double)
        self.layout: Arrangement = (InThreads if _fits_a_thread(step, task) else InPrograms)(self.source)

    def parts(self) -> None:
        """Neighbouring lanes have different individuals on the same sequence. An idle lane repeats the last part."""
        write, layout = self.source.write, self.layout
        write("parts = individuals * shares")
        first, stride = (f"tl.{count}(0) * {layout.lanes}" for count in ("program_id", "num_programs"))
        with self._block(f"for start in range({first}, parts, {stride})"):
            write(f"part = tl.minimum(start + {layout.lane}, parts - 1).to(tl.int64)")
            write(f"is_seated = start + {layout.lane} < parts")
            write("individual = part % individuals")
            self._make_rows()
            self._part()

    def _make_rows(self) -> None:
        step, row = self.step, self.layout.row
        self.frame = frame = row(step.state_length + step.outputs + step.kept + step.state_length)
        ends = step.state_length, step.state_length + step.outputs, len(frame) - step.state_length
        self.rows: dict[str, Any] = {
            "next_state": frame[: ends[0]],
            "outputs": frame[ends[0] : ends[1]],
            "kept": frame[ends[1] : ends[2]],
            "state": frame[ends[2] :],
            "parameters": row(step.parameters),
            "weights": row(step.weights),
            "inputs": row(step.inputs),
        }
        if self.task.reverses:
            self.rows["gradient"] = row(step.parameters)
            for name in ("weights", "inputs", "outputs", "state", "next_state"):
                self.rows[f"{name.removesuffix('s')}_adjoints"] = row(len(self.rows[name]))

    def _part(self) -> None:
        step, task, layout, rows, write = self.step, self.task, self.layout, self.rows, self.source.write
        vector = Memory(f"vectors + individual * {step.parameters}")
        layout.read(vector, rows["parameters"])
        layout.run(_lowered(step.prepare), rows)
        self.totals = [self.source.let("(0 * part).to(tl.float64)") for _ in range(step.outputs * task.sums)]
        if task.reverses:
            layout.fill(rows["weight_adjoints"], "0")
        with self._block("for turn in range(0, batch, shares)"):
            write("is_busy = is_seated & (turn + part // individuals < batch)")
            write("sequence = tl.minimum(turn + part // individuals, batch - 1)")
            write(f"series = x + individual // population * x_run + sequence * time * {step.inputs}")
            write("row = individual * batch + sequence")
            self._sequence()
        for column, total in enumerate(self.totals):
            write(f"tl.store(y + part * {step.outputs} + {column}, {total}.to(NUMBER), is_seated)")
        if task.reverses:
            layout.read(vector, rows["parameters"])
            layout.fill(rows["gradient"], "0")
            layout.run(_lowered(step.unprepare), rows)
            layout.write(rows["gradient"], Memory(f"gradient + part * {step.parameters}", condition="is_seated"))

    def _sequence(self) -> None:
        step, layout, rows = self.step, self.layout, self.rows
        if self.task.takes_state:
            layout.read(self._of_state("first")._replace(condition=None), rows["state"])
        else:
            layout.copy(rows["weights"][step.weights - step.state_length :], rows["state"])
        if self.task.reverses:
            self._both_ways()
            return
        with self._block("for now in range(time)"):
            self._forward("now", counts="is_busy")
            if not self.task.sums:
                layout.write(rows["outputs"], self._of_step("y", "now", step.outputs))
            layout.copy(rows["next_state"], rows["state"])
        self._give_state()

    def _give_state(self) -> None:
        if self.task.gives_state:
            self.layout.write(self.rows["state"], self._of_state("last"))

    def _both_ways(self) -> None:
        """The first `cuts` laps only go forwards, and leave checkpoints. The others take the segments in reverse."""
        step, layout, rows, write = self.step, self.layout, self.rows, self.source.write

        def on_tape(slot: str) -> Memory:
            return Memory(f"tape + ({slot}) * {layout.lanes}", layout.lanes)

        checkpoint = on_tape(f"segment * {len(self.frame)} + number * {step.state_length}")
        write("cuts = (time - 1) // segment")
        self._seed()
        with self._block("for lap in range(2 * cuts + 1)"):
            write("number = tl.minimum(lap, 2 * cuts - lap)")
            write("begin = number * segment")
            write("length = tl.minimum(time - begin, segment)")
            with self._block("if lap < cuts"):
                layout.write(rows["state"], checkpoint)
            with self._block("if lap > cuts"):
                layout.read(checkpoint, rows["state"])
            write("counts = tl.where(is_busy, lap, -1) >= cuts")
            with self._block("for ahead in range(length)"):
                self._forward("(begin + ahead)", counts="counts")
                layout.write(self.frame, on_tape(f"ahead * {len(self.frame)}"))
                layout.copy(rows["next_state"], rows["state"])
            with self._block("if lap == cuts"):
                self._give_state()
            with self._block("for back in range(tl.where(lap < cuts, 0, length))"):
                layout.read(on_tape(f"(length - 1 - back) * {len(self.frame)}"), self.frame)
                self._reverse("(begin + length - 1 - back)")
        if self.task.takes_state:
            layout.write(rows["next_state_adjoints"], self._of_state("of_first"))
        else:
            totals = rows["weight_adjoints"][step.weights - step.state_length :]
            layout.run(_accumulation(step), {"totals": totals, "terms": rows["next_state_adjoints"]})

    def _seed(self) -> None:
        """Start the adjoints. Those of a sequence that is only being repeated must add nothing to the weights'."""
        layout, rows = self.layout, self.rows
        if self.task.sums:
            layout.fill(rows["next_state_adjoints"], "0")
            layout.fill(rows["output_adjoints"][:1], "is_busy.to(NUMBER)")
            layout.fill(rows["output_adjoints"][1:], "0")
        else:
            layout.read(self._of_state("of_last"), rows["next_state_adjoints"])

    def _forward(self, time: str, counts: str) -> None:
        """Take one step. Its outputs go into any totals where the condition `counts` holds."""
        step, layout, rows = self.step, self.layout, self.rows
        layout.read(Memory(f"series + {time} * {step.inputs}"), rows["inputs"])
        layout.run(_lowered(step.forward, *([] if self.task.reverses else ["kept"])), rows)
        for column, total in enumerate(self.totals):
            output = layout.entry(rows["outputs"], column)
            self.source.write(f"{total} += tl.where({counts}, {output}, 0).to(tl.float64)")

    def _reverse(self, time: str) -> None:
        step, task, layout, rows = self.step, self.task, self.layout, self.rows
        layout.read(Memory(f"series + {time} * {step.inputs}"), rows["inputs"])
        if not task.sums:
            layout.read(self._of_step("of_y", time, step.outputs), rows["output_adjoints"])
        if task.owes_inputs:
            layout.fill(rows["input_adjoints"], "0")
        layout.run(_lowered(step.reverse, *([] if task.owes_inputs else ["input_adjoints"])), rows)
        if task.owes_inputs:
            layout.write(rows["input_adjoints"], self._of_step("of_x", time, step.inputs))
        layout.copy(rows["state_adjoints"], rows["next_state_adjoints"])

    def _of_state(self, tensor: str) -> Memory:
        return Memory(f"{tensor} + row * {self.step.state_length}", condition="is_busy")

    def _of_step(self, tensor: str, time: str, columns: int) -> Memory:
        return Memory(f"{tensor} + (row * time + {time}) * {columns}", condition="is_busy")

    def _block(self, header: str) -> AbstractContextManager[None]:
        return body(self.source, self.layout, header)


def _accumulation(step: Step) -> Program:
    """Adds one state's worth of `terms` to `totals`."""
    graph = Graph(step.forward.graph.double)
    totals = graph.input("totals", step.state_length) + graph.input("terms", step.state_length)
    return Program(graph, {"totals": totals.elements})
