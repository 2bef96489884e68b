"""Small recurrent networks with every weight fitted by gradients, as a second opinion beside the evolved ones.

Least squares on many random units follows an exact rule more closely. A few units that have adapted to the data do
better where it is noisy or scarce.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from torch import Tensor

from tsnets.datasets.windows import cut_sequences
from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.members.base import FittedMember, Member, TrainingRecord
from tsnets.forecast.members.networks.ensemble import Trained
from tsnets.forecast.members.networks.hybrid.ensemble import ClosedLoopNetworks
from tsnets.forecast.members.networks.hybrid.planning import LIKELY_PRIOR, best_view, likely_follows_a_rule
from tsnets.forecast.members.networks.hybrid.rows import Layout, gather_rows
from tsnets.forecast.members.networks.member import ensemble_size
from tsnets.forecast.settings import Settings
from tsnets.networks import Elman
from tsnets.trainers.engines.descent import Descent

_SIZES, _VALUES_FOR_A_UNIT = (6, 24), 28  # the fewest and the most lags, and as many hidden units
_NETWORKS, _VALUES_OF_ALL_NETWORKS = (4, 8), 6000  # the fewest and the most: a longer series affords fewer
_ITERATIONS, _REFIT_ITERATIONS, _ITERATIONS_AT_ONCE = 500, 400, 50  # of L-BFGS
_DECAY = 3e-7
_PIECE, _WARMUP = 24, 6  # Short pieces of the series run side by side, each after a few unscored steps.
_LARGEST_VALUE = 2.5  # This gives most series a standard deviation near 1.


@dataclass(frozen=True, eq=False)
class RecurrentNetworks(Member):
    """Elman networks for a single series that is likely to follow a rule.

    Attributes:
        start: The vectors that were validated. The refit goes on from them, and so keeps their character.
    """

    name, prior, cost = "recurrent networks", LIKELY_PRIOR, 1.0

    purpose: str
    layout: Layout
    units: int
    networks: int
    start: Tensor | None = None

    @classmethod
    def plan(cls, panel: Panel, settings: Settings) -> Self | None:
        if not (settings.automatic and likely_follows_a_rule(panel, settings)):
            return None
        series, length = np.arange(1), panel.lengths[0]
        networks = ensemble_size(settings, int(np.clip(_VALUES_OF_ALL_NETWORKS // length, *_NETWORKS)))
        units = int(np.clip(length // _VALUES_FOR_A_UNIT, *_SIZES))
        layout = Layout(series, best_view(panel, series, settings), settings.lags or units, 2 * _WARMUP)
        purpose = f"{networks} elman networks of {units} units on {layout.lags} lags, by lbfgs, fed their own outputs"
        return cls(purpose, layout, units, networks)

    def for_refit(self, validated: FittedMember | None) -> Member:
        return validated.lineage if isinstance(validated, ClosedLoopNetworks) else self

    def fit(self, panel: Panel, settings: Settings, budget: Budget) -> FittedMember | None:
        if (rows := gather_rows(panel, self.layout, settings.device, _LARGEST_VALUE)) is None:
            return None
        x, target = rows.batch
        net = Elman(x.shape[2], self.units, target.shape[2], seed=settings.seed).to(x.device)
        usual = _ITERATIONS if self.start is None else _REFIT_ITERATIONS
        iterations = settings.steps or math.ceil(usual * math.sqrt(settings.effort))
        at_once = min(iterations, _ITERATIONS_AT_ONCE)
        descent = Descent(
            net,
            optimizer="lbfgs",
            members=self.networks,
            center=self.start,
            seed=settings.seed,
            weight_decay=_DECAY,
            iterations=at_once,
        )
        pieces, curve = cut_sequences(x, target, _PIECE, warmup=_WARMUP), []
        for _ in budget.steps(math.ceil(iterations / at_once), self.name):
            descent.step(pieces)
            curve.append((at_once * descent.steps, float(descent.train_losses.mean())))
        ensemble = rows.ensemble(Trained(net.cpu(), descent.vectors[None].cpu()), cautious=True)
        lineage = replace(self, start=descent.vectors)
        return ClosedLoopNetworks([ensemble], None, TrainingRecord(curve, "autograd"), lineage)
