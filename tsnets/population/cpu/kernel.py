"""The kernel: each thread takes tiles of individuals, one to a SIMD lane, and runs them through all the data.

Nothing is stored for each time step, so memory does not grow with the length of the series.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from tsnets.population.cpu import loading, steps
from tsnets.population.cpu.code import Code, Size
from tsnets.population.cpu.frames import MemoryFrames, RegisterFrames
from tsnets.population.cpu.jobs import Data, Dense, Job, Layout, Settings, Shape
from tsnets.population.cpu.scoring import Score
from tsnets.population.cpu.values import INT64, Integer, Pointer, Variable


def write(code: Code, fields: Pointer, family: str, layout: Layout | None) -> None:
    """Emit one thread's work on the `Job` at `fields`. Without a `layout`, it serves every shape of the family."""
    code.unrolls_all = layout is not None and family == "layered"
    Writer(code, fields, family, layout).tiles()


class Writer:
    """Reads a job, and emits the parts of the work on it."""

    def __init__(self, code: Code, fields: Pointer, family: str, layout: Layout | None) -> None:
        self.code, self.fields, self.family, self.layout = code, fields, family, layout
        self.job: Job = fields.record(Job)
        self.x, self.target = ((fields + len(Job._fields)).record(Data, row) for row in range(2))
        self.table = code.pointer(self.job.shape, INT64)
        self.shape: Shape = layout[0] if layout else self.table.record(Shape)
        self.memory = code.pointer(self.job.memory, code.vector) + fields.take_number() * self.shape.slots
        self.varies = family != "layered"

    def tiles(self) -> None:
        code, job = self.code, self.job
        tiles = (job.population + (code.lanes - 1)) // code.lanes
        for number in code.share(self.fields + 1, job.runs * tiles):
            self.run, self.first = number // tiles, number % tiles * code.lanes
            tile, score = self._load(), Score(code, job)
            for sequence in code.loop(job.batch):
                self._sequence(tile, sequence, score)
            with code.when(self.target.address > 0):
                self._write_out(score.result(), 1, 0)

    def layer(self, index: Size) -> Dense:
        if self.layout and isinstance(index, int):
            return self.layout[1][index]
        return (self.table + len(Shape._fields)).record(Dense, index)

    def _individuals(self) -> Iterator[tuple[Integer, Integer]]:
        """Each lane with its row of the population. A last tile that is not full repeats its last individual."""
        start = self.run * self.job.population
        for lane in self.code.loop(self.code.lanes):
            place = start + (self.first + lane).at_most(self.job.population - 1)
            yield lane, start + self.code.pointer(self.job.order, INT64)[place] if self.varies else place

    def _load(self) -> steps.Tile:
        """Put the tile's weights in this thread's memory."""
        code, tile = self.code, steps.Tile(self.shape, self.layer, self.memory, ())
        largest = [Variable(code.integer(0)) for _ in range(2 * self.varies)]
        for slot in code.range(self.shape.weight_count if self.varies else 0):
            self.memory[slot] = code.zero
        settings = code.pointer(self.job.settings, code.number).record(Settings)
        for lane, row in self._individuals():
            genes = code.pointer(self.job.vectors, code.number) + row * self.shape.genes
            extent = tuple(code.pointer(self.job.extents, INT64)[2 * row + part] for part in range(len(largest)))
            place = loading.Lane(code, self.memory.as_array_of(code.number) + lane)
            getattr(loading, self.family)(code, tile, loading.Individual(genes, extent, place, settings))
            for so_far, own in zip(largest, extent, strict=True):
                so_far.value = so_far.value.at_least(own)
        return tile._replace(extent=tuple(extent.value for extent in largest))

    def _sequence(self, tile: steps.Tile, sequence: Integer, score: Score) -> None:
        code, job, shape = self.code, self.job, self.shape
        x, target = (
            code.pointer(data.address, code.number) + (self.run * data.run + sequence * data.sequence)
            for data in (self.x, self.target)
        )
        frames = self.frames()
        for time in code.loop(self._steps_needed(target)):
            frames.turn()
            self.feed(frames, partial(self._copy_input, x + time * self.x.step), time)
            getattr(steps, self.family)(code, tile, frames.now, frames.before)
            for column in code.range(shape.outputs):
                output, previous = (frame[shape.output_slot + column] for frame in (frames.now, frames.before))
                for scoring in code.cases((self.target.address > 0).select(1, 0), [False, True]):
                    if scoring:
                        with code.when(time >= job.warmup):
                            truth = target + (time * self.target.step + column * self.target.column)
                            score.add(output, previous, truth, time, self.target.step)
                    else:
                        position = (sequence * job.time + time) * shape.outputs + column
                        self._write_out(output, job.batch * job.time * shape.outputs, position)

    def frames(self) -> Any:
        """Frames that hold the state before a sequence."""
        if self.code.unrolls_all:
            return RegisterFrames(self.code, self.shape.frame)
        frames = MemoryFrames(self.memory + self.shape.weight_count, self.shape.frame)
        for slot in self.code.loop(self.shape.frame * self.shape.recurrent):
            frames.now[slot] = self.code.zero
        return frames

    def _steps_needed(self, target: Pointer) -> Integer:
        """The length of a sequence without the unscored steps at its end."""
        code = self.code
        length, floor = Variable(self.job.time), Variable((self.target.address > 0).select(0, self.job.time))
        for _ in code.repeat_while(lambda: length.value > floor.value):
            for column in code.loop(self.shape.outputs):
                with code.when(target[(length.value - 1) * self.target.step + column * self.target.column].is_known()):
                    floor.value = length.value
            length.value = (length.value - 1).at_least(floor.value)
        return length.value

    def feed(self, frames: Any, copy_input: Callable[[Any, Size], None], time: Integer) -> None:
        """Put the inputs in the frame. In closed loop, the last window and outputs take the place of the lags."""
        code, shape = self.code, self.shape
        covariates = shape.inputs - shape.lags
        for column in code.range(covariates):
            copy_input(frames.now, column)
        for running_free in code.cases((time >= self.job.time - shape.free_steps).select(1, 0), [False, True]):
            for lag in code.range(shape.lags):
                source = covariates + lag + shape.outputs
                if running_free:
                    source += _past(source, shape.inputs, shape.output_slot - shape.inputs)
                    frames.now[covariates + lag] = frames.before[source]
                else:
                    copy_input(frames.now, covariates + lag)

    def _copy_input(self, x: Pointer, frame: Any, column: Size) -> None:
        frame[column] = self.code.zero.like(x[column * self.x.column])

    def _write_out(self, values: Any, row_length: Size, position: Size) -> None:
        """Copy each lane to its row of the result, by way of the last slot of this thread's memory."""
        spare = self.memory + (self.shape.slots - 1)
        spare[0] = values
        result = self.code.pointer(self.job.result, self.code.number) + position
        for lane, row in self._individuals():
            result[row * row_length] = spare.as_array_of(self.code.number)[lane]


def _past(value: Size, limit: Size, jump: Size) -> Size:
    """`jump` if `value` has reached `limit`, else 0."""
    reached = value >= limit
    return jump * reached if isinstance(reached, bool) else reached.select(jump, 0)
