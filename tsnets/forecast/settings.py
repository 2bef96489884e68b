"""A forecaster's arguments, checked. Importing this is cheap, so that the command line can list the choices."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from tsnets._checks import between, one_of, positive, whole
from tsnets.datasets.limits import check_horizon
from tsnets.trainers.algorithms import ALGORITHMS

MODELS = ("auto", "mlp", "rmlp", "elman", "ctrnn", "dtpn", "pretrained")
TRAINERS = ("auto", "backprop", *ALGORITHMS, "backprop+ga", "hybrid")
TRANSFORMS = ("auto", "none", "log", "standardize", "range", "difference", "relative-difference", "tanh")
SCALING_TRANSFORMS = ("range", "standardize", "standardise")
"""Asking for one of these is asking that a network be shown the values themselves."""

STRATEGIES = ("auto", "direct", "recursive")
POOLINGS = ("auto", "global", "local")
LOSSES = ("auto", "mae", "mse", "rmse", "smape", "pinball", "direction")
LIMITS = {"seed": 2**62, "members": 1000, "lags": 2000, "season": 100_000}
INTERMITTENT = 0.3
"""A series with more than this share of zeros is intermittent: its median is no use, so its mean is forecast."""

_EFFORTS = 0.1, 100


@dataclass(frozen=True)
class Unsaved:
    """Stands in a loaded forecaster's settings for code, which a file never holds."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Settings:
    """The arguments of `Forecaster`, which describes them."""

    horizon: int
    model: Any = "auto"
    trainer: Any = "auto"
    seed: int = 0
    season: int | None = None
    lags: int | None = None
    hidden: Sequence[int] | None = None
    transform: Any = "auto"
    strategy: str = "auto"
    pooling: str = "auto"
    loss: Any = "auto"
    quantile: float = 0.5
    baselines: bool | None = None
    members: int | None = None
    steps: int | None = None
    past_covariates: Sequence[str] = ()
    future_covariates: Sequence[str] = ()
    time_budget: float | None = None
    device: str = "cpu"
    backend: str = "auto"
    static_covariates: Sequence[str] = ()
    holidays: str | None = None
    bounds: Sequence[float | None] | None = None
    effort: float = 1.0
    extra_members: Sequence[Any] = ()
    signs: Mapping[str, int] = field(default_factory=dict, hash=False)
    multivariate: bool = False

    def __post_init__(self) -> None:
        for name, value in self._tidied().items():
            object.__setattr__(self, name, value)
        one_of("strategy", self.strategy, STRATEGIES)
        one_of("pooling", self.pooling, POOLINGS)
        one_of("backend", self.backend, ("auto", "fused", "torch"))
        if self.baselines not in (None, True, False):
            raise ValueError(f"baselines must be True, False or None, not {self.baselines!r}")
        if len(set(self.covariates)) < len(self.covariates):
            raise ValueError(f"a covariate is named twice in {', '.join(map(str, self.covariates))}")
        if self.lags == 0 and not (self.future_covariates and self.may_simulate):
            raise ValueError(
                "lags must be at least 1, unless the series is to be simulated from its future_covariates alone: give "
                "those, and no model, trainer, loss, strategy or signs of your own"
            )
        if self.multivariate not in (True, False):
            raise ValueError(f"multivariate must be True or False, not {self.multivariate!r}")
        self._check_model_and_trainer()
        self._check_loss()

    @property
    def covariates(self) -> tuple[str, ...]:
        """The past covariates, then those known in advance, then those that never change."""
        return (*self.past_covariates, *self.future_covariates, *self.static_covariates)

    @property
    def limits(self) -> tuple[float, float]:
        """The `bounds`, with infinities for those that were not given."""
        low, high = self.bounds or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def seeks_centre(self) -> bool:
        """Whether the loss asks for a mean or a median, which is what the baselines forecast."""
        return self.loss in ("auto", "mae", "mse", "rmse")

    @property
    def scores_in_units(self) -> bool:
        """Whether the loss has to see the data's own units, rather than scaled windows."""
        return not (self.seeks_centre or self.loss == "pinball")

    @property
    def decides(self) -> bool:
        """Whether all is left to the fit but a loss, for which the best forecast is not the middle."""
        return self.model == self.trainer == "auto" and self.baselines is None and not self.seeks_centre

    @property
    def usual(self) -> "Settings":
        """Those with which the distribution is forecast."""
        return replace(self, loss="auto") if self.decides else self

    @property
    def uses_baselines(self) -> bool:
        return self.model == "auto" and self.seeks_centre if self.baselines is None else self.baselines

    @property
    def uses_pretrained(self) -> bool:
        return self.model == "pretrained" or self.uses_baselines or self.automatic

    @property
    def names_networks(self) -> bool:
        """Whether the user's choice of a model, a trainer or a loss decides the networks that are trained."""
        return not self.automatic and self.model != "pretrained"

    @property
    def automatic(self) -> bool:
        """Whether the choice of networks is left to the fit."""
        return self.model == "auto" and self.trainer in ("auto", "backprop") and self.seeks_centre

    @property
    def may_simulate(self) -> bool:
        """Whether state-space networks may join. Nothing could hold them to `signs`."""
        return self.automatic and self.trainer == "auto" and self.strategy != "direct" and not self.signs

    def _tidied(self) -> dict[str, Any]:
        sizes: Any = [self.hidden] if isinstance(self.hidden, Integral | str | float) else self.hidden
        counts = {name: getattr(self, name) for name in ("season", "lags", "members", "steps")}
        return {
            name: _count(name, value, int(name != "lags")) for name, value in counts.items() if value is not None
        } | {
            "horizon": check_horizon(self.horizon),
            "seed": _count("seed", self.seed, 0),
            "quantile": between("quantile", self.quantile, 0, 1),
            "time_budget": None if self.time_budget is None else positive("time_budget", self.time_budget),
            "hidden": None if sizes is None else tuple(whole("each hidden size", units) for units in sizes),
            "past_covariates": _names(self.past_covariates),
            "future_covariates": _names(self.future_covariates),
            "static_covariates": _names(self.static_covariates),
            "holidays": _region(self.holidays),
            "bounds": _bounds(self.bounds),
            "effort": between("effort", self.effort, *_EFFORTS),
            "extra_members": _extra_members(self.extra_members),
            "signs": _signs(self.signs, _names(self.future_covariates)),
            "device": checked_device(self.device),
            "transform": _transform(self.transform),
        }

    def _check_model_and_trainer(self) -> None:
        from torch import nn

        from tsnets.networks import MaskedMLP
        from tsnets.trainers.algorithms.base import Algorithm

        own_model = isinstance(self.model, nn.Module | Unsaved)
        if not own_model:
            one_of("model, unless it is a torch module,", self.model, MODELS)
        if not isinstance(self.trainer, Algorithm | Unsaved):
            one_of("trainer, unless it is an algorithm object,", self.trainer, TRAINERS)
        if self.model == "pretrained" and not (self.trainer == "auto" and self.seeks_centre):
            raise ValueError(
                "the pretrained model is not trained again, so it takes no trainer and no loss of your own"
            )
        masked = self.model in ("auto", "mlp") or isinstance(self.model, MaskedMLP | Unsaved)
        if self.trainer == "graspes" and not masked:
            others = ", ".join(name for name in TRAINERS if name != "graspes")
            raise ValueError(
                f"graspes evolves the lags and units of a perceptron, so it goes with model mlp or a MaskedMLP; "
                f"model {describe(self.model)} goes with {others}"
            )
        if not own_model and any(hasattr(self.trainer, name) for name in ("net", "_net")):
            raise ValueError(
                f"this {describe(self.trainer)} was built for one network: pass that network as model, "
                "or name the trainer (ga with model ctrnn or dtpn, graspes with mlp)"
            )
        if self.hidden is not None and own_model:
            raise ValueError("hidden cannot be set for a module of your own")
        single = self.model in ("ctrnn", "dtpn") or self.trainer == "graspes"
        if self.hidden is not None and single and len(self.hidden) != 1:
            raise ValueError(f"this network has one set of hidden neurons, so hidden cannot be {list(self.hidden)}")

    def _check_loss(self) -> None:
        if not (callable(self.loss) or isinstance(self.loss, Unsaved)):
            one_of("loss, unless it is a function,", self.loss, LOSSES)
        if self.loss == "direction" and self.trainer == "backprop":
            others = ", ".join(name for name in TRAINERS if name not in ("backprop", "hybrid"))
            raise ValueError(f"the direction loss has no gradient for backprop; it goes with {others}")
        if self.trainer == "hybrid" and (not self.seeks_centre or self.strategy == "direct"):
            raise ValueError(
                "the hybrid trainer fits one step by least squares and feeds it back, so it goes with the losses mae, "
                "mse and rmse, and not with the direct strategy"
            )
        if self.scores_in_units and self.transform not in ("auto", "none"):
            raise ValueError(f"the loss {describe(self.loss)} scores the data's own units, so it takes no transform")
        if self.extra_members and not self.seeks_centre:
            raise ValueError(f"extra members cannot follow the loss {describe(self.loss)}")
        if self.baselines and not self.seeks_centre:
            raise ValueError(f"the baselines cannot follow the loss {describe(self.loss)}: leave baselines unset")


def describe(choice: Any) -> str:
    """A short name for a model, trainer or loss."""
    return str(choice) if isinstance(choice, str | Unsaved) else getattr(choice, "__name__", type(choice).__name__)


def _count(name: str, value: Any, least: int = 1) -> int:
    if whole(name, value, least) > LIMITS.get(name, value):
        raise ValueError(f"{name} is {value:,}; the limit is {LIMITS[name]:,}")
    return int(value)


def _names(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _extra_members(given: Any) -> tuple[Any, ...]:
    sources = given if isinstance(given, list | tuple) else () if given is None else (given,)
    sources = tuple(os.fspath(each) if isinstance(each, os.PathLike) else each for each in sources)
    for each in sources:
        if not (isinstance(each, str | Unsaved) or callable(each) or hasattr(each, "forecast")):
            raise ValueError(
                "an extra member must be a function or a module from histories to deciles, a statsforecast model, or "
                f"the name or the folder of a Chronos model, not {each!r}"
            )
    return sources


def _signs(given: Any, known_ahead: Sequence[str]) -> dict[str, int]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"signs must map covariates to 1 or -1, as in {{'price': -1}}, not be {given!r}")
    for name, sign in (given or {}).items():
        if name not in known_ahead:
            raise ValueError(f"signs names {name!r}, which is not among the future_covariates")
        if sign not in (1, -1):
            raise ValueError(f"the sign of {name!r} must be 1 or -1, not {sign!r}")
    return {name: int(sign) for name, sign in (given or {}).items()}


def _region(name: Any) -> str | None:
    if name is None:
        return None
    from tsnets.datasets.calendars.holidays import check_region

    return check_region(name)


def _bounds(given: Any) -> tuple[float | None, ...] | None:
    if given is None:
        return None
    pair = list(given) if isinstance(given, Iterable) else []
    numbers = all(each is None or (isinstance(each, Real) and not math.isnan(each)) for each in pair)
    if len(pair) == 2 and numbers and (None in pair or pair[0] < pair[1]):
        return tuple(None if each is None or math.isinf(each) else float(each) for each in pair)
    raise ValueError(f"bounds must be a lower and a higher number, either of which may be None, not {given!r}")


def _transform(choice: Any) -> Any:
    from tsnets.datasets.transforms import make_transform

    if choice != "auto" and not isinstance(choice, Unsaved):
        make_transform(choice)
    return "none" if choice is None else choice


def checked_device(name: Any) -> str:
    """The name of a device that torch can use here."""
    import torch

    try:
        torch.zeros(1, device=torch.device(name)).cpu()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ValueError(f"device {name!r} is not available: {str(error).splitlines()[0][:200]}") from error
    return str(name)
