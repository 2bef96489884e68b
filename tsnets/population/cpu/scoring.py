"""Summing a loss inside the time loop."""

from typing import Any

from tsnets.population.cpu import formulas
from tsnets.population.cpu.code import Code, Size
from tsnets.population.cpu.jobs import Job, Settings
from tsnets.population.cpu.values import Integer, Number, Pointer, Variable, Vector
from tsnets.population.losses import LOSSES

TERMS_AT_A_TIME = 256  # Summing in two stages keeps float32 accurate on a long series.


class Score:
    """The running loss of a tile."""

    def __init__(self, code: Code, job: Job) -> None:
        self.code, self.job = code, job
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
                    self._add(self._term(name, prediction, prediction.like(truth)))
            with code.when((self.terms.value % TERMS_AT_A_TIME).equals(0)):
                self.total.value, self.partial.value = self.total.value + self.partial.value, code.zero

    def result(self) -> Vector:
        mean = Variable((self.total.value + self.partial.value) / self.terms.value)
        with self.code.when(self.job.loss.equals(list(LOSSES).index("rmse"))):
            mean.value = mean.value.sqrt()
        return mean.value

    def _term(self, name: str, prediction: Vector, truth: Vector) -> Any:
        error = prediction - truth
        if name == "pinball":
            quantile = error.like(self.code.pointer(self.job.settings, self.code.number).record(Settings).quantile)
            return error * error.where(">", 0, 1 - quantile, 0 - quantile)
        if name == "smape":
            size = abs(prediction) + abs(truth)
            return 200 * abs(error) / size.where("==", 0, 1, size)
        return abs(error) if name == "mae" else error * error

    def _add_direction(self, predicted_move: Vector, move: Number) -> None:
        with self.code.when(move.is_known()):
            agreement = predicted_move * formulas.sign(predicted_move.like(move))
            self._add(agreement.where(">", 0, 0, agreement.where("<=", 0, 1, agreement)))

    def _add(self, term: Vector) -> None:
        self.partial.value += term
        self.terms.value += 1
