"""Stochastic gradient descent inside the gradient kernel, with each lane on a run of its own."""

import math

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Variable
from tsnets.compiler.cpu.values import Number, Vector
from tsnets.population.cpu.jobs import GradientJob, Regions


def descend(
    code: Code, job: GradientJob, genes: Size, memory: Regions, scale: Vector, rate: Number, clip: Number
) -> None:
    """Take one step against `scale` times the gradient, and clear the gradient.

    As in `Descent`, an entry of the gradient that is not finite counts as zero.
    """
    gradient, step = memory.gradient, Variable(code.zero.like(0 - rate))
    for gene in code.range(genes):
        slope = gradient[gene] * scale
        gradient[gene] = abs(slope).where("<", math.inf, slope, 0)
    with code.when(job.moving > 0):
        for gene in code.range(genes):
            gradient[gene] *= code.pointer(job.moving, code.number)[gene]
    with code.when(clip.holds("<", math.inf)):
        square = Variable(code.zero)
        for gene in code.range(genes):
            square.value = gradient[gene].times_plus(gradient[gene], square.value)
        step.value *= (code.zero.like(clip) / square.value.sqrt()).clamp(0, 1)
    with code.when(job.decay > 0):
        for gene in code.range(genes):
            memory.genes[gene] *= 1 - rate * code.pointer(job.decay, code.number)[gene]
    for gene in code.range(genes):
        memory.genes[gene] = gradient[gene].times_plus(step.value, memory.genes[gene])
        gradient[gene] = code.empty_sum


class History:
    """The losses of a tile's updates, without those that are NaN."""

    def __init__(self, code: Code) -> None:
        self._total, self._lost, self._count = (Variable(code.zero) for _ in range(3))

    def add(self, loss: Vector) -> None:
        """Kahan's summation makes up for what a large total rounds away."""
        term = loss.where("==", loss, loss, 0) - self._lost.value
        total = self._total.value + term
        self._lost.value = total.where("<", math.inf, (total - self._total.value) - term, 0)
        self._total.value = total
        self._count.value += loss.where("==", loss, 1, 0)

    def sums(self) -> tuple[Vector, Vector]:
        """The total of the losses, and their number."""
        return self._total.value, self._count.value
