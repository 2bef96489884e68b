"""The fitness kernel: each thread takes tiles of individuals, one to a SIMD lane, and runs them through all the data.

Nothing is stored for each time step, so memory does not grow with the length of the series.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.values import INT64, Integer, Vector
from tsnets.population.cpu import loading, steps
from tsnets.population.cpu.families import Compiled, Family
from tsnets.population.cpu.frames import MemoryFrames, RegisterFrames
from tsnets.population.cpu.jobs import STOPPED, Data, Job, Layout, Settings, ShapeTable
from tsnets.population.cpu.scoring import Score
from tsnets.population.cpu.sweeps import Forward


def write(code: Code, fields: Pointer, family: Family, layout: Layout | None) -> None:
    """Emit one thread's work on the `Job` at `fields`. Without a `layout`, it serves every shape of the family."""
    code.unrolls_all = layout is not None and family.unrolls
    Writer(code, fields, family, layout).tiles()


class Writer:
    """Reads a job, and emits the parts of the work on it."""

    def __init__(self, code: Code, fields: Pointer, family: Family, layout: Layout | None) -> None:
        self.code, self.fields, self.family = code, fields, family
        self.job: Job = fields.record(Job)
        self.x, self.target = ((fields + len(Job._fields)).record(Data, row) for row in range(2))
        self.table = ShapeTable(code.pointer(self.job.shape, INT64), layout)
        self.shape = self.table.shape
        self.memory = code.pointer(self.job.memory, code.vector) + fields.take_number() * self.shape.slots
        self.varies = family.varies

    def tiles(self) -> None:
        code, job = self.code, self.job
        tiles = (job.population + (code.lanes - 1)) // code.lanes
        for number in code.share(self.fields + 1, job.runs * tiles):
            self.run, self.first = number // tiles, number % tiles * code.lanes
            tile, score = self._load(), Score(code, job)
            for sequence in code.loop(job.batch):
                x, target = (
                    code.pointer(data.address, code.number) + (self.run * data.run + sequence * data.sequence)
                    for data in (self.x, self.target)
                )
                self.run_steps(tile, x, target, sequence, score)
            with code.when(self.target.address > 0):
                self._write_out(score.result(), 1, 0)

    def _individuals(self) -> Iterator[tuple[Integer, Integer]]:
        """Each lane with its row of the population. A last tile that is not full repeats its last individual."""
        start = self.run * self.job.population
        for lane in self.code.loop(self.code.lanes):
            place = start + (self.first + lane).at_most(self.job.population - 1)
            yield lane, start + self.code.pointer(self.job.order, INT64)[place] if self.varies else place

    def _load(self) -> steps.Tile:
        """Put the tile's weights in this thread's memory."""
        code, tile = self.code, steps.Tile(self.shape, self.table.layer, self.memory, ())
        largest = [Variable(code.integer(0)) for _ in range(2 * self.varies)]
        for slot in code.range(self.shape.weight_count if self.varies else 0):
            self.memory[slot] = code.zero
        settings = code.pointer(self.job.settings, code.number).record(Settings)
        order = (self.memory + self.shape.weight_count).as_array_of(INT64)  # The frames are not yet in use.
        if isinstance(self.family, Compiled):
            self.family.load(code, tile, loading.Individual(self._genes_in_lanes(), (), self.memory, settings, order))
            return tile
        for lane, row in self._individuals():
            genes = code.pointer(self.job.vectors, code.number) + row * self.shape.genes
            extent = tuple(code.pointer(self.job.extents, INT64)[2 * row + part] for part in range(len(largest)))
            place = loading.Lane(code, self.memory.as_array_of(code.number) + lane)
            self.family.load(code, tile, loading.Individual(genes, extent, place, settings, order))
            for so_far, own in zip(largest, extent, strict=True):
                so_far.value = so_far.value.at_least(own)
        return tile._replace(extent=tuple(extent.value for extent in largest))

    def _genes_in_lanes(self) -> Pointer:
        code, count = self.code, self.shape.genes
        genes = self.memory + (self.shape.weight_count + 2 * self.shape.span)
        for lane, row in self._individuals():
            vector = code.pointer(self.job.vectors, code.number) + row * count
            for gene in code.loop(count, hot=True):
                loading.Lane(code, genes.as_array_of(code.number) + lane)[gene] = vector[gene]
        return genes

    def leave_if_stopped(self) -> None:
        self.code.leave_if_set(self.fields + STOPPED)

    def run_steps(self, tile: steps.Tile, x: Pointer, target: Pointer, sequence: Integer, score: Score) -> None:
        """Take the tile through one sequence."""
        code, shape, frames, sweep = self.code, self.shape, self.frames(), Forward(self.code)
        for slot, weight in self.family.first_state_places(code, tile):
            frames.now[slot] = tile.weights[weight]
        for time in code.loop(self.steps_needed(target)):
            self.leave_if_stopped()
            frames.turn()
            copy_input = partial(self._copy_input, x + time * self.x.step, frames.now)
            steps.feed(sweep, shape, frames.now, frames.before, copy_input, self.job.time - time)
            self.family.step(sweep, tile, frames.now, frames.before)
            for column in code.range(shape.outputs):
                output, previous = (frame[shape.output_slot + column] for frame in (frames.now, frames.before))
                self.use_output(output, previous, target, (sequence, time, column), score)

    def use_output(
        self, output: Vector, previous: Vector, target: Pointer, place: tuple[Size, ...], score: Score
    ) -> None:
        """Score the output at this sequence, time and column or, if there is no target, write it out."""
        code, job, outputs, (sequence, time, column) = self.code, self.job, self.shape.outputs, place
        for scoring in code.cases((self.target.address > 0).select(1, 0), [False, True]):
            if scoring:
                with code.when(time >= job.warmup):
                    truth = target + (time * self.target.step + column * self.target.column)
                    score.add(output, previous, truth, time, self.target.step)
            else:
                self._write_out(output, job.batch * job.time * outputs, (sequence * job.time + time) * outputs + column)

    def frames(self) -> Any:
        """Frames that hold the state before a sequence."""
        if self.family.frames_in_registers(self.code):
            return RegisterFrames(self.code, self.shape.frame)
        frames = MemoryFrames(self.memory + self.shape.weight_count, self.shape.span)
        for slot in self.code.loop(self.shape.frame * self.shape.recurrent):
            frames.now[slot] = self.code.zero
        return frames

    def steps_needed(self, target: Pointer) -> Integer:
        """The length of a sequence without the unscored steps at its end."""
        code = self.code
        length, floor = Variable(self.job.time), Variable((self.target.address > 0).select(0, self.job.time))
        for _ in code.repeat_while(lambda: length.value > floor.value):
            for column in code.loop(self.shape.outputs):
                with code.when(target[(length.value - 1) * self.target.step + column * self.target.column].is_known()):
                    floor.value = length.value
            length.value = (length.value - 1).at_least(floor.value)
        return length.value

    def _copy_input(self, x: Pointer, frame: Any, column: Size) -> None:
        frame[column] = self.code.zero.like(x[column * self.x.column])

    def _write_out(self, values: Any, row_length: Size, position: Size) -> None:
        """Copy each lane to its row of the result, by way of the last slot of this thread's memory."""
        spare = self.memory + (self.shape.slots - 1)
        spare[0] = values
        result = self.code.pointer(self.job.result, self.code.number) + position
        for lane, row in self._individuals():
            result[row * row_length] = spare.as_array_of(self.code.number)[lane]
