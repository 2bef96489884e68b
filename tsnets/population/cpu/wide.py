"""The kernel for wide layered networks in closed loop, whose data are many short sequences.

A tile of such networks would not fit the cache. So here a thread takes one individual, reads its weights where they
lie, and fills the SIMD lanes with sequences.
"""

import math
from collections.abc import Callable
from functools import partial

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Chunk, Pointer
from tsnets.compiler.cpu.values import INT64, Integer, Integers, Vector
from tsnets.population.cpu import steps
from tsnets.population.cpu.families import Layered
from tsnets.population.cpu.jobs import Data, Layout, Settings
from tsnets.population.cpu.kernel import Writer
from tsnets.population.cpu.scoring import TERMS_AT_A_TIME, LaneScore
from tsnets.population.cpu.sweeps import Forward

BLOCK = 10  # A slot is one register here, so more totals fit, and more are needed to hide their latency.


def write(code: Code, fields: Pointer, layout: Layout) -> None:
    """Emit one thread's work on the `Job` at `fields`."""
    _Writer(code, fields, Layered(), layout).tiles()


class _Writer(Writer):
    def tiles(self) -> None:
        """A group of sequences fills the lanes. One thread sums a loss over all groups, but predictions are shared."""
        code, job, scores = self.code, self.job, self.target.address > 0
        groups = (job.batch + (code.lanes - 1)) // code.lanes
        parts = scores.select(1, groups)
        for number in code.share(self.fields + 1, job.runs * job.population * parts):
            row = number // parts
            score = LaneScore(code, job.loss, code.pointer(job.settings, code.number).record(Settings))
            for group in code.loop(groups // parts):
                self._group(row, (number % parts + group) * code.lanes, score)
            with code.when(scores):
                code.pointer(job.result, code.number)[row] = score.pooled()

    def _group(self, row: Integer, first: Integer, score: LaneScore) -> None:
        """Run one individual on the sequences from `first` on. An idle lane repeats the last of them."""
        code, job, shape, frames = self.code, self.job, self.shape, self.frames()
        weights = _Broadcast(code, code.pointer(job.vectors, code.number) + row * shape.genes)
        tile, sweep = steps.Tile(shape, self.table.layer, weights, ()), Forward(code, block=BLOCK)
        sequences = code.counting() + first
        blank = (sequences < job.batch).select(code.zero, code.zero.like(math.nan))
        x, target = (self._reader(data, row, sequences.at_most(job.batch - 1)) for data in (self.x, self.target))
        for time in code.loop(job.time):
            self.leave_if_stopped()
            frames.turn()
            steps.feed(sweep, shape, frames.now, frames.before, partial(_copy, x, time, frames.now), job.time - time)
            steps.layered(sweep, tile, frames.now, frames.before)
            for column in code.loop(shape.outputs):
                output, previous = (frame[shape.output_slot + column] for frame in (frames.now, frames.before))
                with code.when(self.target.address.equals(0)):
                    self._write_lanes(output, row, first, time * shape.outputs + column)
                with code.when((self.target.address > 0) & (time >= job.warmup)):
                    truth = target(time, column)
                    score.add(output, truth, blank)
                    with code.when(score.counts_moves & (time > job.warmup)):
                        score.add_move(output - previous, truth - target(time - 1, column) + blank)
            with code.when((time % TERMS_AT_A_TIME).equals(0) | time.equals(job.time - 1)):
                score.carry()

    def _reader(self, data: Data, row: Integer, sequences: Integers) -> Callable[[Size, Size], Vector]:
        """A function of time and column, which reads each lane's sequence there."""
        code, starts = self.code, self.code.array(INT64, self.code.lanes)
        starts[Chunk(0, code.lanes)] = sequences * data.sequence
        numbers = code.pointer(data.address, code.number) + row // self.job.population * data.run
        return lambda time, column: (numbers + (time * data.step + column * data.column)).gather(starts, code.lanes)

    def _write_lanes(self, output: Vector, row: Integer, first: Integer, position: Integer) -> None:
        code, job = self.code, self.job
        result = code.pointer(job.result, code.number) + position
        for lane in code.loop((job.batch - first).at_most(code.lanes)):
            result[(row * job.batch + first + lane) * job.time * self.shape.outputs] = output.lane(lane)


def _copy(read: Callable[[Size, Size], Vector], time: Integer, frame: Pointer, column: Size) -> None:
    frame[column] = read(time, column)


class _Broadcast:
    """Numbers that read as the same in every lane."""

    def __init__(self, code: Code, numbers: Pointer) -> None:
        self.code, self.numbers = code, numbers

    def __add__(self, offset: Size) -> "_Broadcast":
        return _Broadcast(self.code, self.numbers + offset)

    def __getitem__(self, index: Size) -> Vector:
        return self.code.zero.like(self.numbers[index])
