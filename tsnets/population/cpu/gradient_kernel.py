"""The gradient kernel: backpropagation through time, for tiles in which each lane has its own weights and data.

A forward sweep leaves every step's frame on a tape, which a reverse sweep then reads. A sequence that is too long for
the tape is cut into segments. The frame at each cut is kept as a checkpoint, and a segment is run again from there
just before its reverse sweep. The kernel can also stop after the forward sweep, or go on to update the weights.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.derivatives import Derivation, Tracked
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.values import INT64, Integer
from tsnets.population.cpu import loading, steps, updates
from tsnets.population.cpu.families import Family
from tsnets.population.cpu.frames import MemoryFrames
from tsnets.population.cpu.jobs import (
    STOPPED,
    Arrays,
    GradientJob,
    Regions,
    Settings,
    ShapeTable,
    Strided,
    Variant,
    regions,
)
from tsnets.population.cpu.lanes import LaneData, Lanes, StepAdjoints
from tsnets.population.cpu.schedules import STEPS_AT_A_TIME
from tsnets.population.cpu.scoring import LaneScore
from tsnets.population.cpu.sweeps import Forward, Reverse


def write(code: Code, fields: Pointer, family: Family, variant: Variant | None) -> None:
    """Emit one thread's work on the `GradientJob` at `fields`. Without a `variant`, it serves the whole family."""
    code.unrolls_all = variant is not None and family.unrolls
    _Writer(code, fields, family, variant).tiles()


class _Writer:
    def __init__(self, code: Code, fields: Pointer, family: Family, variant: Variant | None) -> None:
        self.code, self.fields, self.family = code, fields, family
        known = {name: code.integer(value) for name, value in variant.fields} if variant else {}
        self.job = job = fields.record(GradientJob)._replace(**known)
        self.lanes = Lanes(code, job)
        self.arrays = Arrays(*(self._array(row, variant) for row in range(len(Arrays._fields))))
        self.table = ShapeTable(code.pointer(job.shape, INT64), variant.layout if variant else None)
        self.shape = self.table.shape
        constants = {name: code.constant(value) for name, value in variant.settings} if variant else {}
        self.settings = code.pointer(job.settings, code.number).record(Settings)._replace(**constants)
        self.memory = self._allocate(dict(variant.fields) if variant else {})
        self.derivation = Derivation()

    def tiles(self) -> None:
        code, job = self.code, self.job
        for number in code.share(self.fields + 1, self.lanes.tiles):
            self.lanes.take(number, self.arrays)
            self.tile = steps.Tile(self.shape, self.table.layer, self.memory.weights, self._largest_extent())
            self._read_genes()
            for epoch in code.loop(job.epochs):
                self._epoch(epoch)

    def _epoch(self, epoch: Integer) -> None:
        """One pass over the tile's sequences. Unless the job trains, they are all one mini-batch."""
        code, job = self.code, self.job
        self.score, history = LaneScore(code, job.loss, self.settings), updates.History(code)
        self.unsummed = Variable(code.integer(0))  # steps in the first stage of the sums
        for update in code.loop((job.turns + job.batch_size - 1) // job.batch_size):
            self._load()
            first = update * job.batch_size
            count = (job.turns - first).at_least(1).at_most(job.batch_size)
            for turn in code.loop(count):
                self.lanes.turn_to(first + turn, epoch, self.arrays)
                self._sequence(is_last=turn.equals(count - 1))
            with code.when(job.trains > 0):
                loss, scale = self.score.take_mean()
                history.add(loss)
                rate = code.pointer(job.rates, code.number)[epoch]
                updates.descend(code, job, self.shape.genes, self.memory, scale, rate, self.settings.clip)
        self._write_out(history, epoch)

    def _allocate(self, known: dict[str, int]) -> Regions:
        """A region whose size is known goes on the stack, where the compiler can keep it in registers or drop it."""
        code, job = self.code, self.job
        starts = regions(self.shape, known.get("segment", job.segment), known.get("checkpoints", job.checkpoints))
        memory = code.pointer(job.memory, code.vector) + self.fields.take_number() * starts.end
        sizes = [later - start for start, later in pairwise(starts)]
        return Regions(
            *(
                code.array(code.vector, size) if isinstance(size, int) and code.unrolls_all else memory + start
                for start, size in zip(starts, [*sizes, 0], strict=True)
            )
        )

    def _array(self, row: int, variant: Variant | None) -> LaneData:
        data = (self.fields + len(GradientJob._fields)).record(Strided, row)
        given = self.code.integer(variant.given[row]) if variant and variant.given else data.address
        return LaneData(self.lanes, data, given > 0)

    def _extent(self, lane: Size) -> tuple[Integer, ...]:
        extents = self.code.pointer(self.job.extents, INT64) + 2 * self.lanes.individual[lane]
        return (extents[0], extents[1]) if self.family.varies else ()

    def _largest_extent(self) -> tuple[Integer, ...]:
        largest = [Variable(own) for own in self._extent(0)]
        for lane in self.code.loop(self.code.lanes):
            for so_far, own in zip(largest, self._extent(lane), strict=True):
                so_far.value = so_far.value.at_least(own)
        return tuple(extent.value for extent in largest)

    def _read_genes(self) -> None:
        code, memory, genes = self.code, self.memory, self.shape.genes
        for lane in code.loop(code.lanes):
            vector = code.pointer(self.job.vectors, code.number) + self.lanes.individual[lane] * genes
            for gene in code.loop(genes):
                self._lane(memory.genes, lane)[gene] = vector[gene]
        self._clear(memory.gradient, genes)
        self._clear(memory.weight_adjoints, self.shape.weight_count)

    def _write_out(self, history: updates.History, epoch: Integer) -> None:
        """Each part's sum of losses and their number, and its gradient or, after updates, its genes."""
        code, job, genes = self.code, self.job, self.shape.genes
        trained = job.trains > 0
        sums = [trained.select(*pair) for pair in zip(history.sums(), self.score.sums(), strict=True)]
        for lane, part in self.lanes.seated():
            row, rows = part * job.epochs + epoch, job.individuals * job.parts * job.epochs
            for column, values in enumerate(sums):
                code.pointer(job.sums, code.number)[column * rows + row] = values.lane(lane)
            source = self._lane(trained.select(self.memory.genes, self.memory.gradient), lane)
            for gene in code.loop(job.reverses * genes):
                code.pointer(job.result, code.number)[row * genes + gene] = source[gene]

    def _load(self) -> None:
        """Decode the genes into the weights."""
        if not self.family.lane_blind:
            self._clear(self.memory.weights, self.shape.weight_count)
        for view, extent, order in self._decodings():
            one = loading.Individual(view(self.memory.genes), extent, view(self.memory.weights), self.settings, order)
            self.family.load(self.code, self.tile, one)

    def _unload(self) -> None:
        """Add the weights' adjoints to the genes' gradient, and start them afresh."""
        memory = self.memory
        for view, extent, order in self._decodings():
            one = loading.Individual(view(memory.genes), extent, view(memory.weights), self.settings, order)
            self.family.unload(self.code, self.tile, one, view(memory.gradient), view(memory.weight_adjoints))
        self._clear(memory.weight_adjoints, self.shape.weight_count)

    def _decodings(self) -> Iterator[tuple[Callable[[Pointer], Any], tuple[Size, ...], Any]]:
        """All lanes at once if the family allows, else each in turn: a view of a region, the extent and the order."""
        if self.family.lane_blind:
            yield (lambda region: region), self.tile.extent, None
            return
        for lane in self.code.loop(self.code.lanes):
            yield (lambda region, lane=lane: self._lane(region, lane)), self._extent(lane), self._order(lane)  # type: ignore[misc]

    def _sequence(self, is_last: Integer) -> None:
        """Visit the segments: first those that only lead up to the last, and then all from the last to the first."""
        code, job, memory, arrays = self.code, self.job, self.memory, self.arrays
        carried = self.shape.frame * self.shape.recurrent  # the slots that the next step may read
        adjoints = MemoryFrames(memory.frame_adjoints, self.shape.span)
        self._clear(memory.checkpoints, carried)
        for slot, weight in self.family.first_state_places(code, self.tile):
            memory.checkpoints[slot] = memory.weights[weight]
        self._read_state(arrays.state, memory.checkpoints)
        self._clear(adjoints.now, self.shape.span)
        self._read_state(arrays.last_state_adjoints, adjoints.now)
        visits, checkpoint_length = job.checkpoints + job.segments, (job.checkpoints > 0).select(carried, 0)
        for visit in code.loop(visits):
            code.leave_if_set(self.fields + STOPPED)
            counts = visit >= job.checkpoints
            segment = (counts & (job.checkpoints > 0)).select(visits - 1 - visit, visit)
            start = segment * job.segment
            length = (job.time - start).at_least(1).at_most(job.segment)
            self._copy(memory.checkpoints + segment * checkpoint_length, memory.tape, carried)
            for step in code.loop(length):
                self._forward(step, start + step, counts)
            self._copy(self._frame(length), memory.checkpoints + (segment + 1) * checkpoint_length, carried)
            with code.when(segment.equals(job.segments - 1)):
                self._write_state(self._frame(length), arrays.last_state)
            with code.when(counts):
                for done in code.loop(job.reverses * length):
                    self._reverse(length - 1 - done, start + (length - 1 - done), adjoints)
                with code.when(visit.equals(visits - 1) & arrays.state.is_given.equals(0)):
                    for slot, weight in self.family.first_state_places(code, self.tile):
                        memory.weight_adjoints[weight] += adjoints.now[slot]
                self.unsummed.value += length
                with code.when((self.unsummed.value >= STEPS_AT_A_TIME) | (is_last & visit.equals(visits - 1))):
                    self._second_stage()
        self._write_state(adjoints.now, arrays.state_adjoints)

    def _second_stage(self) -> None:
        self.unsummed.value = self.code.integer(0)
        self.score.carry()
        with self.code.when(self.job.reverses > 0):
            self._unload()

    def _forward(self, step: Integer, time: Integer, counts: Integer) -> None:
        """Fill the frame of this step. If it `counts`, score it, and leave the outputs' adjoints after the frame."""
        code, shape, arrays, now = self.code, self.shape, self.arrays, self._frame(step + 1)
        sweep = Forward(code, keeps=True)
        self._step(sweep, self.tile, now, self._frame(step), lambda column: arrays.x.read(time, column), time)
        for column in code.range(shape.outputs):
            output = now[shape.output_slot + column]
            arrays.outputs.write(time, column, output)
            now[shape.span + column] = code.zero
            with code.when(counts & arrays.target.is_given & (time >= self.job.warmup)):
                now[shape.span + column] = self.score.add(output, arrays.target.read(time, column), self.lanes.blank)

    def _reverse(self, step: Integer, time: Integer, adjoints: MemoryFrames) -> None:
        """Pull the adjoints of this step's frame back to the weights, the inputs and the frame before."""
        code, shape, derivation = self.code, self.shape, self.derivation
        now = Tracked(derivation, self._frame(step + 1), adjoints.now)
        before = Tracked(derivation, self._frame(step), adjoints.before)
        self._clear(before.adjoints, shape.span if self.family.varies else shape.frame)
        for column in code.range(shape.outputs):
            now.adjoints[shape.output_slot + column] += now.values[shape.span + column]
        tile = self.tile._replace(weights=Tracked(derivation, self.memory.weights, self.memory.weight_adjoints))
        inputs = StepAdjoints(self.arrays.x_adjoints, time)
        sweep = Reverse(code, derivation, self.arrays.x_adjoints.is_given | (code.integer(shape.free_steps) > 0))
        self._step(sweep, tile, now, before, lambda column: derivation.track(now.values[column], inputs, column), time)
        adjoints.turn()

    def _step(
        self, sweep: Forward, tile: steps.Tile, now: Any, before: Any, read: Callable[[Size], Any], time: Integer
    ) -> None:
        def copy_input(column: Size) -> None:
            sweep.set(now, column, read(column))

        def step() -> None:
            steps.feed(sweep, self.shape, now, before, copy_input, self.job.time - time)
            self.family.step(sweep, tile, now, before)

        sweep.run(step)

    def _read_state(self, state: LaneData, frame: Pointer) -> None:
        for number, entry in self._state_places(state, frame):
            number[0] = entry[0]

    def _write_state(self, frame: Pointer, state: LaneData) -> None:
        for number, entry in self._state_places(state, frame):
            entry[0] = number[0]

    def _state_places(self, state: LaneData, frame: Pointer) -> Iterator[tuple[loading.Lane, Pointer]]:
        """Loop over the busy lanes' states, as a place in `frame` and the same place in `state`, if that is given."""
        with self.code.when(state.is_given):
            for lane in self.lanes.busy():
                places = self.family.state_places(self.code, self.tile, self._extent(lane), self._order(lane))
                for slot, entry in places:
                    yield self._lane(frame, lane) + slot, state.start(lane) + entry * state.data.column

    def _frame(self, index: Size) -> Pointer:
        return self.memory.tape + index * (self.shape.span + self.shape.outputs)

    def _lane(self, region: Pointer, lane: Size) -> loading.Lane:
        return loading.Lane(self.code, region.as_array_of(self.code.number) + lane)

    def _order(self, lane: Size) -> Pointer:
        return self.memory.orders.as_array_of(INT64) + lane * self.shape.capacity

    def _clear(self, region: Pointer, count: Size) -> None:
        for slot in self.code.range(count):
            region[slot] = self.code.empty_sum

    def _copy(self, source: Pointer, destination: Pointer, count: Size) -> None:
        for slot in self.code.range(count):
            destination[slot] = source[slot]
