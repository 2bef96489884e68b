"""Giving each SIMD lane data of its own.

The gradient kernel's unit of work is a part: one individual, with some of its sequences. Parts fill the lanes whatever
run they belong to, so a tile may hold many networks on one series, one network on many series, or any mixture.
"""

import math
from collections.abc import Iterable, Iterator

from tsnets.population.cpu.code import Code, Size
from tsnets.population.cpu.jobs import GradientJob, Strided
from tsnets.population.cpu.values import INT64, Integer, Pointer, Vector


class Lanes:
    """Which individual each lane holds, and which sequence it is on. An idle lane repeats work that is discarded."""

    def __init__(self, code: Code, job: GradientJob) -> None:
        self.code, self.job = code, job
        self.individual, self.part, self.sequence = (code.array(INT64, code.lanes) for _ in range(3))
        self._blank = code.array(code.vector, 1)
        self.tiles = (job.individuals * job.parts + (code.lanes - 1)) // code.lanes

    @property
    def blank(self) -> Vector:
        """NaN in the idle lanes, and 0 in the others."""
        return self._blank[0]

    def take(self, tile: Integer, arrays: Iterable["LaneData"]) -> None:
        """Seat this tile's even share of the parts. A lane beyond those gets one that has no sequences."""
        code, job = self.code, self.job
        first, stop = (job.individuals * job.parts * number // self.tiles for number in (tile, tile + 1))
        for lane in code.loop(code.lanes):
            place = first + lane
            self.individual[lane] = place.at_most(stop - 1) // job.parts
            with code.when(job.ranking > 0):
                self.individual[lane] = code.pointer(job.ranking, INT64)[self.individual[lane]]
            run, member = self.individual[lane] // job.population, self.individual[lane] % job.population
            for array in arrays:
                array.offsets[lane] = run * array.data.run + member * array.data.member
            self.part[lane] = (place < stop).select(place % job.parts, job.batch)
            self._mark(lane, place < stop)

    def turn_to(self, turn: Integer) -> None:
        """Move each lane to the next of its sequences: part p has p, p + parts, p + 2 parts and so on."""
        code, job = self.code, self.job
        for training in code.cases(job.trains, [False, True]):
            for lane in code.loop(code.lanes):
                if training:  # Each part is then a whole individual, in an order of its own.
                    self.sequence[lane] = code.pointer(job.order, INT64)[self.individual[lane] * job.batch + turn]
                else:
                    sequence = self.part[lane] + turn * job.parts
                    self.sequence[lane] = sequence.at_most(job.batch - 1)
                    self._mark(lane, sequence < job.batch)

    def busy(self) -> Iterator[Integer]:
        """Loop over the lanes that are on a sequence of their own."""
        for lane in self.code.loop(self.code.lanes):
            with self.code.when(self._blank.as_array_of(self.code.number)[lane].is_known()):
                yield lane

    def seated(self) -> Iterator[tuple[Integer, Integer]]:
        """Loop over the lanes that hold a part, each with its row in a result `[individuals, parts]`."""
        for lane in self.code.loop(self.code.lanes):
            with self.code.when(self.part[lane] < self.job.parts):
                yield lane, self.individual[lane] * self.job.parts + self.part[lane]

    def _mark(self, lane: Integer, is_busy: Integer) -> None:
        code = self.code
        self._blank.as_array_of(code.number)[lane] = is_busy.select(code.constant(0), code.constant(math.nan))


class LaneData:
    """An array in which each lane reads and writes its own sequence."""

    def __init__(self, lanes: Lanes, data: Strided, is_given: Integer) -> None:
        self.lanes, self.data, self.is_given = lanes, data, is_given
        self.offsets = lanes.code.array(INT64, lanes.code.lanes)  # of each lane's individual

    def start(self, lane: Size) -> Pointer:
        """Where a lane's sequence begins."""
        lanes, data = self.lanes, self.data
        offset = self.offsets[lane] + lanes.sequence[lane] * data.sequence
        return lanes.code.pointer(data.address, lanes.code.number) + offset

    def read(self, time: Size, column: Size) -> Vector:
        code, offset = self.lanes.code, time * self.data.step + column * self.data.column
        return code.zero.filled([self.start(lane)[offset] for lane in range(code.lanes)])

    def write(self, time: Size, column: Size, values: Vector) -> None:
        """Store the busy lanes' values, if the array was asked for."""
        with self.lanes.code.when(self.is_given):
            for lane in self.lanes.busy():
                self.start(lane)[time * self.data.step + column * self.data.column] = values.lane(lane)


class StepAdjoints:
    """The adjoints of one step's inputs, for a `Derivation`. Each is found once, so it starts from zero."""

    def __init__(self, data: LaneData, time: Integer) -> None:
        self.data, self.time = data, time

    def __getitem__(self, column: Size) -> Vector:
        return self.data.lanes.code.zero

    def __setitem__(self, column: Size, values: Vector) -> None:
        self.data.write(self.time, column, values)
