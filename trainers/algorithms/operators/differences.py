"""The mutations of differential evolution. Equation numbers are those of Pavlidis and Vrahatis, "Time Series
Forecasting Using Computational Intelligence Methods".
"""

from collections.abc import Sequence
from typing import Any

STRATEGIES = {"best/1": 2, "rand/1": 3, "current-to-best/1": 2, "best/2": 4, "rand/2": 5, "trigonometric": 3}
"""The strategies of Eqs. 1 to 6, in order, with the number of partners that each draws."""


def base_and_difference(strategy: str, current: Any, best: Any, w: Sequence[Any]) -> tuple[Any, Any]:
    """A mutant is the base plus μ times the difference. The values may be tensors, or a kernel's vectors."""
    match strategy:
        case "best/1":
            return best, w[0] - w[1]  # Eq. 1
        case "current-to-best/1":
            return current, best - current + w[0] - w[1]  # Eq. 3
        case "best/2":
            return best, w[0] - w[1] + w[2] - w[3]  # Eq. 4
        case "rand/2":
            return w[0], w[1] - w[2] + w[3] - w[4]  # Eq. 5
    return w[0], w[1] - w[2]  # Eq. 2, on which the trigonometric strategy falls back
