"""Which series of a panel may follow a rule, and how they are best read."""

from dataclasses import replace

import numpy as np

from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.members.networks.hybrid.screening import FEWEST_VALUES, MOST_VALUES, Screening, best_power, screen
from tsnets.forecast.members.networks.hybrid.views import View
from tsnets.forecast.settings import Settings

ASKED_PRIOR, LIKELY_PRIOR, _POSSIBLE_PRIOR = 3.0, 6.0, 0.3
AFFORDED = 4  # Among this many series, the mere possibility of a rule is worth a search.
_SCREENED = 7  # series of a large panel, most of which must be likely to follow a rule


def may_choose(settings: Settings) -> bool:
    """Whether the trainer is left to the fit, and nothing was asked for that the hybrid trainer cannot do."""
    named = isinstance(settings.model, str)
    return named and settings.trainer == "auto" and settings.seeks_centre and settings.strategy != "direct"


def screened(panel: Panel, settings: Settings, local: bool) -> tuple[np.ndarray, float]:
    """The series that are worth a search, and the prior weight that their evidence is worth."""
    everyone, each_decides = np.arange(len(panel)), local and settings.automatic and panel.traits.few_series
    tested = np.array(range(len(panel)) if each_decides else evenly(range(len(panel)), _SCREENED))
    results = [screen_series(panel, int(number), settings) for number in tested]
    lenient = panel.traits.series <= AFFORDED or not settings.automatic
    passed = np.array([result.possible if lenient else result.likely for result in results])
    chosen = tested[passed] if each_decides else everyone[: len(panel) * bool(passed.mean() > 0.5)]
    if not settings.automatic:
        return chosen, ASKED_PRIOR
    return chosen, LIKELY_PRIOR if sum(result.likely for result in results) > passed.sum() / 2 else _POSSIBLE_PRIOR


def likely_follows_a_rule(panel: Panel, settings: Settings) -> bool:
    """Whether there is just one series and it does, and the settings leave room for a closed loop."""
    return may_choose(settings) and panel.traits.series == 1 and screen_series(panel, 0, settings).likely


def screen_series(panel: Panel, series: int, settings: Settings) -> Screening:
    """Test the latest values of one series, as closed-loop networks would read them."""
    if panel.lengths[series] < FEWEST_VALUES:
        return Screening()
    values, covariates = View.suited_to(panel, np.array([series]), settings).latest(panel, series, MOST_VALUES)
    return screen(values, covariates, panel.preparations[series].periods if settings.automatic else ())


def best_view(panel: Panel, series: np.ndarray, settings: Settings) -> View:
    """The view that suits the series, with the power at which the longest of them is easiest to predict."""
    view, longest = View.suited_to(panel, series, settings), int(series[panel.lengths[series].argmax()])
    if not view.observed or any(np.nanmin(panel.observed.of(number)) < 0 for number in series):
        return view
    covariates = view.latest(panel, longest, MOST_VALUES)[1]
    return replace(view, power=best_power(panel.observed.of(longest)[-MOST_VALUES:], covariates))
