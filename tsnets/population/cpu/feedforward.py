"""The fitness kernel for one shape of feedforward network, which takes several time steps at once.

Such steps do not depend on each other, so a vector here holds a tile at each of them, and they share a weight's load.
"""

from typing import Any

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Pointer
from tsnets.compiler.cpu.processor import REGISTER_LANES
from tsnets.compiler.cpu.values import Integer, Vector, joined
from tsnets.population.cpu import steps
from tsnets.population.cpu.families import Family
from tsnets.population.cpu.frames import RegisterFrames
from tsnets.population.cpu.jobs import Layout
from tsnets.population.cpu.kernel import Writer
from tsnets.population.cpu.scoring import Score
from tsnets.population.cpu.sweeps import Forward

STEPS_AT_ONCE = 4 if REGISTER_LANES == 16 else 2  # Each takes five totals, and AVX-512 has twice the registers.
_SHORTEST_SEQUENCE = 16 * STEPS_AT_ONCE  # On a shorter one, the idle steps at its end could outweigh the gain.
_FEWEST_PARAMETERS = 128  # A smaller network spends its time on activations, and gains nothing.


def suits(layout: Layout, time: int) -> bool:
    """Whether this kernel is the faster for such a network, on sequences of this length."""
    return not layout[0].recurrent and layout[0].genes >= _FEWEST_PARAMETERS and time >= _SHORTEST_SEQUENCE


def write(code: Code, fields: Pointer, family: Family, layout: Layout) -> None:
    """Emit one thread's work on the `Job` at `fields`."""
    code.unrolls_all = family.unrolls
    _Writer(code, fields, family, layout).tiles()


class _Writer(Writer):
    def run_steps(self, tile: steps.Tile, x: Pointer, target: Pointer, sequence: Integer, score: Score) -> None:
        code, shape, length = self.code, self.shape, self.steps_needed(target)
        wide = Code(code.builder, code.number, code.lanes * STEPS_AT_ONCE)
        wide.unrolls_all = code.unrolls_all
        frame: Any = RegisterFrames(wide, shape.frame).now if code.unrolls_all else code.array(wide.vector, shape.frame)
        outputs, previous = code.array(wide.vector, shape.outputs), code.array(code.vector, shape.outputs)
        for number in code.loop((length + (STEPS_AT_ONCE - 1)) // STEPS_AT_ONCE):
            self.leave_if_stopped()
            first = number * STEPS_AT_ONCE
            rows = [x + (first + step).at_most(length - 1) * self.x.step for step in range(STEPS_AT_ONCE)]
            for column in code.range(shape.inputs):
                frame[column] = joined([code.zero.like(row[column * self.x.column]) for row in rows])
            self.family.step(Forward(wide), tile._replace(weights=_Repeated(tile.weights)), frame, frame)
            for column in code.range(shape.outputs):
                outputs[column] = frame[shape.output_slot + column]
            for step in code.loop((length - first).at_most(STEPS_AT_ONCE)):
                for column in code.range(shape.outputs):
                    output = (outputs + column).as_array_of(code.vector)[step]
                    self.use_output(output, previous[column], target, (sequence, first + step, column), score)
                    previous[column] = output


class _Repeated:
    """A tile's weights, which read as the same at every step."""

    def __init__(self, weights: Pointer) -> None:
        self.weights = weights

    def __add__(self, offset: Size) -> "_Repeated":
        return _Repeated(self.weights + offset)

    def __getitem__(self, index: Size) -> Vector:
        return joined([self.weights[index]] * STEPS_AT_ONCE)
