"""Giving each SIMD lane data of its own.

The gradient kernel's unit of work is a part: one individual, with some of its sequences. Parts fill the lanes whatever
run they belong to, so a tile may hold many networks on one series, one network on many series, or any mixture.
"""

import math
from collections.abc import Iterable, Iterator

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Chunk, Pointer, Variable
from tsnets.compiler.cpu.values import INT32, INT64, Integer, Integers, Vector
from tsnets.population.cpu.jobs import GradientJob, Strided


class Lanes:
    """Which individual each lane holds, and which sequence it is on. An idle lane repeats work that is discarded."""

    def __init__(self, code: Code, job: GradientJob) -> None:
        self.code, self.job = code, job
        self.individual, self.part, self._run, self._order_starts = (code.array(INT64, code.lanes) for _ in range(4))
        self.all = Chunk(0, code.lanes)
        self._blank = code.array(code.number, code.lanes)
        self.tiles = (job.individuals * job.parts + (code.lanes - 1)) // code.lanes

    @property
    def blank(self) -> Vector:
        """NaN in the idle lanes, and 0 in the others."""
        return self._blank[self.all]

    def take(self, tile: Integer, arrays: Iterable["LaneData"]) -> None:
        """Seat this tile's even share of the parts. A lane beyond those gets one that has no sequences."""
        code, job = self.code, self.job
        first, stop = (job.individuals * job.parts * number // self.tiles for number in (tile, tile + 1))
        for lane in code.loop(code.lanes):
            place = first + lane
            self.individual[lane] = place.at_most(stop - 1) // job.parts
            with code.when(job.ranking > 0):
                self.individual[lane] = code.pointer(job.ranking, INT64)[self.individual[lane]]
            self._run[lane] = self.individual[lane] // job.population
            self.part[lane] = (place < stop).select(place % job.parts, job.batch)
        run = self._run[self.all]
        member = self.individual[self.all] - run * job.population
        self._order_starts[self.all] = self.individual[self.all] * job.batch
        for array in arrays:
            array.seat(run, member)

    def turn_to(self, turn: Integer, epoch: Integer, arrays: Iterable["LaneData"]) -> None:
        """Move each lane to the next of its sequences: part p has p, p + parts, p + 2 parts and so on."""
        code, job = self.code, self.job
        sequence = self.part[self.all] + turn * job.parts
        self._blank[self.all] = (sequence < job.batch).select(code.zero, code.zero.like(math.nan))
        chosen = Variable(sequence.at_most(job.batch - 1))
        with code.when(job.trains > 0):  # Each part is then a whole individual, in an order of its own.
            orders = code.pointer(job.orders, INT32) + (epoch * job.individuals * job.batch + turn)
            chosen.value = orders.gather(self._order_starts, code.lanes).resized(INT64)
        for array in arrays:
            array.turn_to(chosen.value)

    def busy(self) -> Iterator[Integer]:
        """Loop over the lanes that are on a sequence of their own."""
        for lane in self.code.loop(self.code.lanes):
            with self.code.when(self._blank[lane].is_known()):
                yield lane

    def seated(self) -> Iterator[tuple[Integer, Integer]]:
        """Loop over the lanes that hold a part, each with its row in a result `[individuals, parts]`."""
        for lane in self.code.loop(self.code.lanes):
            with self.code.when(self.part[lane] < self.job.parts):
                yield lane, self.individual[lane] * self.job.parts + self.part[lane]


class LaneData:
    """An array in which each lane reads and writes its own sequence."""

    def __init__(self, lanes: Lanes, data: Strided, is_given: Integer) -> None:
        self.lanes, self.data, self.is_given = lanes, data, is_given
        self._numbers = lanes.code.pointer(data.address, lanes.code.number)
        self._starts = lanes.code.array(INT64, lanes.code.lanes)  # of each lane's sequence
        self._is_shared = Variable(lanes.code.integer(0) > 0)  # whether all the lanes are on the same one

    def seat(self, run: Integers, member: Integers) -> None:
        """Give each lane its individual."""
        self._individuals = run * self.data.run + member * self.data.member

    def turn_to(self, sequence: Integers) -> None:
        """Give each lane one of its individual's sequences."""
        with self.lanes.code.when(self.is_given):
            self._starts[self.lanes.all] = starts = self._individuals + sequence * self.data.sequence
            self._is_shared.value = (self.lanes.job.time > 1) & starts.is_uniform()

    def start(self, lane: Size) -> Pointer:
        """Where a lane's sequence begins."""
        return self._numbers + self._starts[lane]

    def read(self, time: Size, column: Size) -> Vector:
        numbers = self._numbers + (time * self.data.step + column * self.data.column)
        code = self.lanes.code
        values = Variable(code.zero)
        for is_shared in code.cases(self._is_shared.value.select(1, 0), [False, True]):
            values.value = (
                code.zero.like(numbers[self._starts[0]]) if is_shared else numbers.gather(self._starts, code.lanes)
            )
        return values.value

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
