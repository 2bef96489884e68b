"""What differs between the kernels of one kind of network and another's: decoding, the time step, and the state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from tsnets.compiler.cpu.code import SHORT_LOOP, Code, Size
from tsnets.compiler.cpu.derivatives import Derivation, Differentiated, Tracked
from tsnets.compiler.cpu.emitting import Emitter, has_loops
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.processor import REGISTER_LANES
from tsnets.compiler.steps import Step
from tsnets.population.cpu import loading, steps
from tsnets.population.cpu.loading import Individual
from tsnets.population.cpu.steps import Tile
from tsnets.population.cpu.sweeps import Forward
from tsnets.population.plans import Plan

Places = Iterator[tuple[Size, Size]]

# A short step waits on its own results, unless several registers of individuals take it together. A longer one has
# enough to overlap, and more lanes would only push its code out of the processor's cache. These count operations.
_TINY_STEP, _SMALL_STEP = 40, 12 * REGISTER_LANES


@dataclass(frozen=True)
class Family:
    """A built-in family, whose maths is in `loading.py` and `steps.py`. Its `repr` goes into a kernel's name."""

    varies: ClassVar[bool] = True
    """Whether individuals differ in structure, and so have extents."""

    lane_blind: ClassVar[bool] = False
    """Whether decoding branches on no gene, so that it works on whole vectors as well as on one lane."""

    unrolls: ClassVar[bool] = False
    """Whether every loop of a step is unrolled, once the sizes are known."""

    load: ClassVar[Any]
    """Of the code, a tile and an `Individual`: decodes its genes into weights."""

    step: ClassVar[Any]
    """Of a sweep, a tile, and the frames now and before: makes one time step."""

    def unload(self, code: Code, tile: Tile, one: Individual, gradient: Any, adjoints: Any) -> None:
        """Add the `adjoints` of the weights to the `gradient` of the genes, by differentiating `load`."""
        derivation = Derivation(one.settings)
        genes, weights = Tracked(derivation, one.genes, gradient), Differentiated(derivation, one.lane, adjoints)
        self.load(code, tile, one._replace(genes=genes, lane=weights))

    def state_places(self, code: Code, tile: Tile, extent: tuple[Any, ...], order: Pointer) -> Places:
        """Loop over one individual's state, as a slot of the frame and its entry in the module's state."""
        return iter(())

    def first_state_places(self, code: Code, tile: Tile) -> Places:
        """Loop over the first state, as a slot of the frame and the weight that it starts from. The rest is zero."""
        return iter(())

    def frames_in_registers(self, code: Code) -> bool:
        return code.unrolls_all

    def fitness_lanes(self) -> int:
        return 2 * REGISTER_LANES  # Two registers hide each other's latency.

    def gradient_lanes(self) -> int:
        return REGISTER_LANES  # One register: the reverse sweep needs many, and a lone network wastes less.


class Layered(Family):
    varies, lane_blind, unrolls = False, True, True
    load, step = staticmethod(loading.layered), staticmethod(steps.layered)

    def state_places(self, code: Code, tile: Tile, extent: tuple[Any, ...], order: Pointer) -> Places:
        start = Variable(code.integer(0))
        for number in code.range(tile.shape.depth):
            layer = tile.layer(number)
            for unit in code.loop(layer.remembered):
                yield layer.slot + unit, start.value + unit
            start.value += layer.remembered


class Masked(Family):
    lane_blind = True
    load, step = staticmethod(loading.masked), staticmethod(steps.masked)


class Continuous(Family):
    load, step = staticmethod(loading.ctrnn), staticmethod(steps.ctrnn)

    def state_places(self, code: Code, tile: Tile, extent: tuple[Any, ...], order: Pointer) -> Places:
        return ((tile.shape.inputs + neuron, neuron) for neuron in code.loop(extent[1]))


class Ordered(Family):
    load, step = staticmethod(loading.dtpn), staticmethod(steps.dtpn)

    def state_places(self, code: Code, tile: Tile, extent: tuple[Any, ...], order: Pointer) -> Places:
        return ((tile.shape.inputs + rank, order[rank]) for rank in code.loop(extent[1]))


@dataclass(frozen=True)
class Compiled(Family):
    """A user's cell. A frame is its inputs, its next state and its outputs, followed by what it keeps."""

    cell: Step
    varies, lane_blind = False, True

    def load(self, code: Code, tile: Tile, one: Individual) -> None:
        Emitter(code, self.cell.prepare, {"parameters": one.genes, "weights": one.lane}).store()

    def unload(self, code: Code, tile: Tile, one: Individual, gradient: Any, adjoints: Any) -> None:
        arrays = {"parameters": one.genes, "weight_adjoints": adjoints, "gradient": gradient}
        Emitter(code, self.cell.unprepare, arrays).store()

    def step(self, sweep: Forward, tile: Tile, now: Any, before: Any) -> None:
        code, cell = sweep.code, self.cell

        def arrays(weights: Any, now: Any, before: Any) -> dict[str, Any]:
            frame = {"inputs": now, "next_state": now + cell.inputs, "outputs": now + tile.shape.output_slot}
            kept = {"kept": now + tile.shape.frame} if sweep.keeps else {}
            return {"weights": weights, "state": before + cell.inputs, **frame, **kept}

        def forward() -> None:
            Emitter(code, cell.forward, arrays(tile.weights, now, before)).store()

        def reverse(inputs_are_owed: Any) -> None:
            adjoints = arrays(tile.weights.adjoints, now.adjoints, before.adjoints)
            named = {f"{name.removesuffix('s')}_adjoints": array for name, array in adjoints.items()}
            emitter = Emitter(code, cell.reverse, arrays(tile.weights.values, now.values, before.values) | named)
            emitter.store("state_adjoints", "weight_adjoints")
            with code.when(inputs_are_owed):
                emitter.store("input_adjoints")

        sweep.both_ways(forward, reverse)

    def state_places(self, code: Code, tile: Tile, extent: tuple[Any, ...], order: Pointer) -> Places:
        return ((self.cell.inputs + entry, entry) for entry in code.loop(self.cell.state_length))

    def first_state_places(self, code: Code, tile: Tile) -> Places:
        cell = self.cell
        entries = range(cell.state_length) if self.frames_in_registers(code) else code.loop(cell.state_length)
        return ((cell.inputs + entry, cell.weights - cell.state_length + entry) for entry in entries)

    def frames_in_registers(self, code: Code) -> bool:
        cell = self.cell
        return not has_loops(cell.forward) and max(cell.inputs, cell.outputs) <= SHORT_LOOP

    def fitness_lanes(self) -> int:
        return REGISTER_LANES * (4 if self.cell.work < _TINY_STEP else 2 if self.cell.work < _SMALL_STEP else 1)

    def gradient_lanes(self) -> int:
        return REGISTER_LANES * (2 if self.cell.work < _TINY_STEP else 1)


_BUILT_IN = {"layered": Layered(), "masked": Masked(), "ctrnn": Continuous(), "dtpn": Ordered()}


def family_of(plan: Plan) -> Family:
    return _BUILT_IN[plan.family] if plan.step is None else Compiled(plan.step)
