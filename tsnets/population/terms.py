"""The named losses as the kernels sum them: a term for each output at each step, and the loss from their total.

A term takes a `Vector` of the CPU's language or an `Array` of a graph, so that one definition serves every target.
"""

from typing import Any, NamedTuple

from torch import Tensor

from tsnets.population.losses import Loss


def term(name: str, quantile: Any, truth: Any, prediction: Any) -> Any:
    """Of any loss but `direction`. The quantile is a value like the others."""
    error = prediction - truth
    if name == "pinball":  # At the kink, torch takes the mean of the two slopes.
        return error * error.where(">", 0, 1 - quantile, error.where("<", 0, 0 - quantile, 0.5 - quantile))
    if name == "smape":
        size = abs(prediction) + abs(truth)
        return 200 * abs(error) / size.where("==", 0, 1, size)
    return abs(error) if name == "mae" else error * error


def miss(predicted_move: Any, move: Any) -> Any:
    """The term of the direction loss: 0 if the two move the same way, else 1."""
    agreement = predicted_move * move.where(">", 0, 1, move.where("<", 0, -1, move))
    return agreement.where(">", 0, 0, agreement.where("<=", 0, 1, agreement))


class Scored(NamedTuple):
    """Each individual's loss `[runs, population]`, and its gradient and last state if they were asked for."""

    losses: Tensor
    gradient: Any
    state: Any

    @classmethod
    def from_sums(cls, loss: Loss, total: Tensor, count: Tensor, of_total: Tensor | None, state: Any) -> "Scored":
        """From the total of the terms, their number, and the total's gradient, which is changed in place."""
        losses = total / count
        if loss.name == "rmse":
            losses = losses.sqrt()
        if of_total is None:
            return cls(losses, None, state)
        divisor = (2 * count * losses).masked_fill(total == 0, 1) if loss.name == "rmse" else count.clamp(min=1)
        return cls(losses, of_total.div_(divisor.unsqueeze(-1)), state)
