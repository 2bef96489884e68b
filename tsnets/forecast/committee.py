"""The fitted members of a combination, and what each of them forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.examples import gather
from tsnets.forecast.members import REPEATING, SMOOTHING, Ensemble
from tsnets.forecast.pace import Pace
from tsnets.forecast.plan import Candidate
from tsnets.forecast.recipes import Recipe
from tsnets.forecast.settings import Settings
from tsnets.forecast.training import Trained, train
from tsnets.forecast.windows import Context, Origins, Panel


@dataclass(frozen=True, eq=False)
class Committee:
    """Members by name. A name is a simple method, a key of `ensembles`, or an ensemble that was not trained."""

    names: tuple[str, ...]
    ensembles: dict[str, Ensemble]

    def forecasts(self, panel: Panel, origins: Origins, settings: Settings) -> Iterator[tuple[Context, Array]]:
        """Yield `[members, origins, horizon]` in the data's units, a few origins at a time. NaN is no opinion."""
        horizon, views = settings.horizon, [ensemble.view for ensemble in self.ensembles.values()]
        memory = max(each.transform.memory for each in panel.preparations)
        least, reach = max([memory + 1] + [view.width for view in views]), max([0] + [view.reach for view in views])
        for context in panel.contexts(origins, least, horizon + reach):
            forecasts = context.restore(np.stack([self._standard(name, context, settings) for name in self.names]))
            for number, name in enumerate(self.names):
                if name in REPEATING:
                    forecasts[number] = REPEATING[name](context, horizon)
            yield context, np.where(np.isfinite(forecasts), forecasts, np.nan)

    def _standard(self, name: str, context: Context, settings: Settings) -> Array:
        if name in self.ensembles:
            return self.ensembles[name].forecast(context, settings.horizon, settings.device)
        if name in SMOOTHING:
            return SMOOTHING[name](context, settings.horizon)
        return np.full((len(context.count), settings.horizon), np.nan)


def convene(
    candidates: Sequence[Candidate], panel: Panel, settings: Settings, pace: Pace
) -> tuple[Committee, dict[str, Trained]]:
    """Train the candidates that have a recipe. Also return the record of each training."""
    recipes = {each.name: each.recipe for each in candidates if each.recipe is not None}
    for recipe in recipes.values():
        recipe.check_size(len(panel.lengths))
    ensembles: dict[str, Ensemble] = {}
    records: dict[str, Trained] = {}
    shares = pace.split([0.1 if recipe.stages[0].method == "least-squares" else 1 for recipe in recipes.values()])
    for (name, recipe), share in zip(recipes.items(), shares, strict=True):
        share.report(0, f"preparing {name}")
        examples = gather(panel, _within_budget(recipe, settings), settings.scores_in_units)
        if examples is None:
            continue
        records[name] = trained = train(recipe, examples, settings, share, name)
        owners = np.full(len(panel.lengths), -1)
        owners[np.unique(examples.series)] = np.arange(len(np.unique(examples.series)))
        ensembles[name] = Ensemble(
            trained.net, trained.vectors, recipe.view, examples.stretch, owners if recipe.local else None
        )
    return Committee(tuple(each.name for each in candidates), ensembles), records


def _within_budget(recipe: Recipe, settings: Settings) -> Recipe:
    """Gathering examples cannot be cut short, so a tight budget gathers fewer."""
    if settings.time_budget is None:
        return recipe
    return replace(recipe, examples=min(recipe.examples, max(1000, int(2000 * settings.time_budget))))
