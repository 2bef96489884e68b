"""Summing a loss inside the time loop."""

from functools import partial
from typing import Any

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.derivatives import with_slope
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.values import Integer, Number, Vector
from tsnets.population import terms
from tsnets.population.cpu.jobs import Job, Settings
from tsnets.population.losses import LOSSES, Loss

TERMS_AT_A_TIME = 256  # Summing in two stages keeps float32 accurate on a long series.

NO_LOSS = len(LOSSES)
"""In place of a loss's number: the gradient kernel's target holds the adjoints of the outputs."""

_RMSE, _DIRECTION = (list(LOSSES).index(name) for name in ("rmse", "direction"))


def loss_number(loss: Loss) -> int:
    """What a job calls this loss. A function is not computed in a kernel, so any number will do for it."""
    return list(LOSSES).index(loss.name) if loss.name else 0


class Score:
    """The running loss of a tile."""

    def __init__(self, code: Code, job: Job) -> None:
        self.code, self.job = code, job
        self.settings = code.pointer(job.settings, code.number).record(Settings)
        self.total, self.partial, self.terms = Variable(code.zero), Variable(code.zero), Variable(code.integer(0))

    def add(self, prediction: Vector, previous: Vector, target: Pointer, time: Integer, stride: Size) -> None:
        """Score one output. `target` points at its truth, which the last step's precedes by `stride`."""
        code, truth = self.code, target[0]
        with code.when(truth.is_known()):
            for name in code.cases(self.job.loss, list(LOSSES)):
                if name == "direction":
                    with code.when(time > self.job.warmup):
                        self._add_direction(prediction - previous, truth - target[0 - stride])
                else:
                    self._add(
                        terms.term(name, prediction.like(self.settings.quantile), prediction.like(truth), prediction)
                    )
            with code.when((self.terms.value % TERMS_AT_A_TIME).equals(0)):
                self.total.value, self.partial.value = self.total.value + self.partial.value, code.zero

    def result(self) -> Vector:
        return _from_mean(self.code, self.job.loss, (self.total.value + self.partial.value) / self.terms.value)

    def _add_direction(self, predicted_move: Vector, move: Number) -> None:
        with self.code.when(move.is_known()):
            self._add(terms.miss(predicted_move, predicted_move.like(move)))

    def _add(self, term: Vector) -> None:
        self.partial.value += term
        self.terms.value += 1


class LaneScore:
    """The running loss of a tile whose lanes each have their own targets, with its derivatives."""

    def __init__(self, code: Code, loss: Integer, settings: Settings) -> None:
        self.code, self.loss, self.settings = code, loss, settings
        self._first_stage, self._second_stage = ([Variable(code.zero), Variable(code.zero)] for _ in range(2))
        self.counts_moves = loss.equals(_DIRECTION)

    def add(self, prediction: Vector, truth: Vector, blank: Vector) -> Vector:
        """Score one output, except where `truth` or `blank` is NaN, and return the derivative of its term."""
        adjoint = Variable(blank.where("==", 0, truth, 0))
        truth += blank
        for name in self.code.cases(self.loss, list(LOSSES)):
            if name != "direction":
                term, slope = with_slope(
                    partial(terms.term, name, truth.like(self.settings.quantile), truth),
                    prediction,
                    [truth, *self.settings],
                )
                self._add(term, truth)
                adjoint.value = truth.where("==", truth, slope, 0)
        return adjoint.value

    def add_move(self, predicted_move: Vector, move: Vector) -> None:
        """Score one output if the loss `counts_moves`, except where `move` is NaN. `add` then scores nothing."""
        self._add(terms.miss(predicted_move, move), move)

    def carry(self) -> None:
        """Add what has been scored since the last call to the `sums`."""
        for recent, earlier in zip(self._first_stage, self._second_stage, strict=True):
            earlier.value, recent.value = earlier.value + recent.value, self.code.zero

    def sums(self) -> tuple[Vector, Vector]:
        """The total of the terms, and their number."""
        return self._second_stage[0].value, self._second_stage[1].value

    def pooled(self) -> Number:
        """The loss of all the lanes' terms together."""
        totals = [Variable(self.code.constant(0)) for _ in range(2)]
        for lane in self.code.loop(self.code.lanes):
            for total, values in zip(totals, self.sums(), strict=True):
                total.value += values.lane(lane)
        return _from_mean(self.code, self.loss, totals[0].value / totals[1].value)

    def take_mean(self) -> tuple[Vector, Vector]:
        """The loss, and its derivative with respect to the total. The sums start again."""
        total, count = self.sums()
        loss, slope = Variable(total / count), Variable(1 / count)
        with self.code.when(self.loss.equals(_RMSE)):
            loss.value = loss.value.sqrt()
            slope.value /= 2 * loss.value
        for variable in self._second_stage:
            variable.value = self.code.zero
        return loss.value, slope.value

    def _add(self, term: Vector, truth: Vector) -> None:
        total, count = self._first_stage
        total.value += truth.where("==", truth, term, 0)
        count.value += truth.where("==", truth, 1, 0)


def _from_mean(code: Code, loss: Integer, mean: Any) -> Any:
    result = Variable(mean)
    with code.when(loss.equals(_RMSE)):
        result.value = mean.sqrt()
    return result.value
