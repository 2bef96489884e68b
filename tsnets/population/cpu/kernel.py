"""The kernel: each thread takes tiles of individuals, one to a SIMD lane, and runs them through all the data.

Nothing is stored for each time step, so memory does not grow with the length of the series.
"""

from collections.abc import Iterator
from typing import Any

from tsnets.population.cpu import steps
from tsnets.population.cpu.code import Code, Size
from tsnets.population.cpu.frames import MemoryFrames, RegisterFrames
from tsnets.population.cpu.jobs import Data, Dense, Job, Layout, Shape
from tsnets.population.cpu.scoring import Score
from tsnets.population.cpu.values import INT64, Integer, Pointer, Variable


def write(code: Code, fields: Pointer, family: str, layout: Layout | None) -> None:
    """Emit one thread's work on the `Job` at `fields`. Without a `layout`, it serves every shape of the family."""
    _Writer(code, fields, family, layout).tiles()


class _Writer:
    def __init__(self, code: Code, fields: Pointer, family: str, layout: Layout | None) -> None:
        self.code, self.fields, self.step, self.layout = code, fields, getattr(steps, family), layout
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
            tile, score = steps.Tile(self.shape, self._layer, self.memory, self._pack()), Score(code, job)
            for sequence in code.loop(job.batch):
                self._sequence(tile, sequence, score)
            with code.when(self.target.address > 0):
                self._write_out(score.result(), 1, 0)

    def _layer(self, index: Size) -> Dense:
        return self.layout[1][index] if self.layout else (self.table + len(Shape._fields)).record(Dense, index)

    def _individuals(self) -> Iterator[tuple[Integer, Integer]]:
        """Each lane with its row of the population. A last tile that is not full repeats its last individual."""
        start = self.run * self.job.population
        for lane in self.code.loop(self.code.lanes):
            place = start + (self.first + lane).at_most(self.job.population - 1)
            yield lane, start + self.code.pointer(self.job.order, INT64)[place] if self.varies else place

    def _pack(self) -> tuple[Size, ...]:
        """Copy the tile's weights to this thread's memory, and return its largest extents."""
        code, count = self.code, self.shape.weight_count
        largest = [Variable(code.integer(0)) for _ in range(2 * self.varies)]
        for lane, row in self._individuals():
            weights = code.pointer(self.job.weights, code.number) + row * count
            packed = self.memory.as_array_of(code.number) + lane
            for index in code.range(count):
                packed[index * code.lanes] = weights[index]
            for part, extent in enumerate(largest):
                extent.value = extent.value.at_least(code.pointer(self.job.extents, INT64)[2 * row + part])
        return tuple(extent.value for extent in largest)

    def _sequence(self, tile: steps.Tile, sequence: Integer, score: Score) -> None:
        code, job, shape = self.code, self.job, self.shape
        x, target = (
            code.pointer(data.address, code.number) + (self.run * data.run + sequence * data.sequence)
            for data in (self.x, self.target)
        )
        frames = self._frames()
        for time in code.loop(self._steps_needed(target)):
            frames.turn()
            self._feed(frames, x + time * self.x.step, time)
            self.step(code, tile, frames.now, frames.before)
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

    def _frames(self) -> Any:
        """Frames that hold the state before a sequence."""
        if self.layout:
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

    def _feed(self, frames: Any, x: Pointer, time: Integer) -> None:
        """Put the inputs in the frame. In closed loop, the last window and outputs then replace the lags."""
        code, shape = self.code, self.shape
        for column in code.range(shape.inputs):
            frames.now[column] = code.zero.like(x[column * self.x.column])
        with code.when(time >= self.job.time - shape.free_steps):
            for lag in code.range(shape.lags):
                column = shape.inputs - shape.lags + lag
                source = column + shape.outputs
                frames.now[column] = frames.before[
                    source + _past(source, shape.inputs, shape.output_slot - shape.inputs)
                ]

    def _write_out(self, values: Any, row_length: Size, position: Size) -> None:
        """Copy each lane to its row of the result, by way of the last slot of this thread's memory."""
        spare = self.memory + (self.shape.slots - 1)
        spare[0] = values
        result = self.code.pointer(self.job.result, self.code.number) + position
        for lane, row in self._individuals():
            result[row * row_length] = spare.as_array_of(self.code.number)[lane]


def _past(value: Size, limit: Size, jump: Size) -> Size:
    """`jump` if `value` has reached `limit`, else 0."""
    return jump * (value >= limit) if isinstance(value, int) else (value >= limit).select(jump, 0)
