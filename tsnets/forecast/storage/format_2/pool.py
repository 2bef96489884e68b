"""What the series of a fit have in common, which a series that was not fitted is given too."""

from dataclasses import dataclass, field

from tsnets._arrays import Array
from tsnets.forecast.account.shocks import ShockRule
from tsnets.forecast.inputs.history import History
from tsnets.forecast.storage.format_2.lending import SharedSeason
from tsnets.forecast.storage.format_2.windowing import Windowing

Group = tuple[tuple[int, ...], tuple[float, ...] | None]
"""The periods that a frequency suggests, and the static labels; None stands for any labels."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The rules and the findings of one fit that apply to every series.

    Attributes:
        shock_rule: None leaves shocks, closures and events in the series, as format 1 did.
        region: Whose public holidays count.
        periods: The seasons that all series of a frequency are given, by the periods that it suggests.
        seasons: The patterns that short series borrow.
        static_centre, static_scale: Standardise the static covariates.
        dropped: The covariates that did not help.
    """

    windowing: Windowing = field(default_factory=Windowing)
    shock_rule: ShockRule | None = field(default_factory=ShockRule)
    region: str | None = None
    periods: dict[tuple[int, ...], tuple[int, ...]] = field(default_factory=dict)
    seasons: dict[Group, list[SharedSeason]] = field(default_factory=dict)
    static_centre: Array | float = 0.0
    static_scale: Array | float = 1.0
    dropped: tuple[str, ...] = ()

    def seasons_for(self, history: History) -> list[SharedSeason]:
        """The patterns of the series with the same static labels or, failing those, of all with this frequency."""
        return next((self.seasons[group] for group in _groups(history) if group in self.seasons), [])


def _groups(history: History) -> list[Group]:
    """The groups that a series is in, the narrowest first."""
    columns = history.columns
    labels = tuple(
        float(each) for each, name in zip(history.static, columns.static, strict=True) if name in columns.labelled
    )
    return [(history.seasons, labels)] * bool(labels) + [(history.seasons, None)]
