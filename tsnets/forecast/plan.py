"""Which members a combination gets, and how large they are, from the settings and the amount and kind of data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import nn

from tsnets.forecast.recipes import Recipe, Stage, module_inputs, module_outputs
from tsnets.forecast.rows import SPARSE
from tsnets.forecast.settings import Settings, describe
from tsnets.forecast.views import COVARIATE_LAGS, View
from tsnets.forecast.windows import Panel

_FEW_SERIES = 32  # Up to this many, `auto` also gives each series members of its own.
_AMPLE = 5000  # With this many values, networks no longer need examples kept aside to stop them overfitting.
_LONGEST_REACH = 96
_COSTLY = ("ctrnn", "seeded ctrnn", "dtpn")  # Their algorithms have large populations of long chromosomes.


@dataclass(frozen=True)
class Candidate:
    """A member, with the weight it has before any evidence, and what it is for. A simple method has no recipe."""

    name: str
    prior: float
    purpose: str
    recipe: Recipe | None = None


@dataclass(frozen=True)
class Traits:
    """What the plan needs to know about a panel."""

    series: int
    values: int
    length: int  # of a longish series
    period: int  # the longest season, or 1
    short_period: int
    steady: float  # the share of series that keep returning to one range
    roaming: float  # the least that any series wanders
    sparse: bool  # whether most series are intermittent

    @classmethod
    def of(cls, panel: Panel) -> "Traits":
        sample = range(0, len(panel.lengths), -(-len(panel.lengths) // 200))
        periods = [panel.preparations[number].periods or (1,) for number in sample]
        return cls(
            len(panel.lengths),
            int(panel.lengths.sum()),
            _upper_quartile(panel.lengths),
            _upper_quartile([max(each) for each in periods]),
            _upper_quartile([min(each) for each in periods]),
            float(panel.steady.mean()),
            float(panel.wander.min()),
            bool(np.mean([np.mean(panel.observed.of(number) == 0) > SPARSE for number in sample]) > 0.5),
        )


def plan(traits: Traits, settings: Settings) -> list[Candidate]:
    """Return the members to try."""
    automatic = settings.model == "auto" and settings.trainer in ("auto", "backprop") and settings.seeks_centre
    networks = _automatic(traits, settings) if automatic else [_requested(traits, settings)]
    return networks + (_baselines(traits, settings) if settings.uses_baselines else [])


def _upper_quartile(counts: Any) -> int:
    return int(np.quantile(counts, 0.75, method="higher"))


def _baselines(traits: Traits, settings: Settings) -> list[Candidate]:
    lags = settings.lags or min(max(24, 2 * traits.short_period + 2), 64, max(2, traits.length // 5))
    reach = _reach(traits, settings, direct=bool(settings.past_covariates))
    view = replace(_view("level", lags, reach, settings), adjusted=True)
    local = _is_local(traits, settings)
    linear = Recipe("mlp", view, (Stage("least-squares", 1, "mse"),), local=local, examples=4000 if local else 20_000)
    candidates = [
        Candidate("theta", 1.0, "a smoothed level with half the long-run slope"),
        Candidate("damped trend", 1.0, "a smoothed level and recent trend"),
        Candidate("autoregression", 0.5 if traits.length >= 50 else 0.1, f"linear in {lags} lags", linear),
        Candidate("naive", 0.1, "the last value"),
    ]
    return candidates + [Candidate("seasonal naive", 0.1, "the last cycle")] * (traits.period > 1)


def _automatic(traits: Traits, settings: Settings) -> list[Candidate]:
    candidates = [_general(traits, settings)]
    if traits.length >= 100 and (traits.roaming < 0.75 if traits.series <= _FEW_SERIES else traits.steady > 0.5):
        candidates.append(_dynamics(traits, settings))
    return candidates


def _general(traits: Traits, settings: Settings) -> Candidate:
    """Rectifier networks on scaled windows. They are the better the more series there are to learn from."""
    local = settings.pooling == "local"
    examples = _AMPLE if local else min(100_000, 20_000 * traits.series)
    values = min(traits.length if local else traits.values, examples)
    ample = values >= _AMPLE
    usual = np.clip(max(3 * traits.short_period, 2 * settings.horizon), 12, 64)
    lags = settings.lags or int(min(usual, max(2, traits.length // 2)))
    steps = settings.steps or int(np.clip(values // 50, 500, 2000) if ample else np.clip(values // 2, 100, 400))
    loss = _scaled_loss(settings, "mse" if traits.sparse else "mae")
    recipe = Recipe(
        "mlp",
        _view("rich", lags, _reach(traits, settings, direct=True), settings),
        (Stage("adam", steps, loss, rate=0.003, decay=0.2, batch=256 if ample else 64),),
        hidden=_hidden(settings, (64, 64) if ample else (32, 32)),
        activation="relu",
        members=settings.members or (5 if not ample else 4 if values > 50_000 else 6),
        local=local,
        checked=not ample,
        mirrored=traits.series > _FEW_SERIES and not (local or traits.sparse or settings.covariates),
        examples=examples,
    )
    prior = float(np.interp(np.log10(values), [1.5, 3, 4.5], [0.25, 1.0, 2.2]))
    return Candidate("window networks", prior, _account(recipe, "scaled windows"), recipe)


def _dynamics(traits: Traits, settings: Settings) -> Candidate:
    """Tanh networks fitted closely to the values themselves, for a series that follows a rule."""
    lags = settings.lags or 10
    view = _view("level", lags, _reach(traits, settings, direct=bool(settings.past_covariates)), settings)
    recipe = Recipe(
        "mlp",
        replace(view, adjusted=False),
        (Stage("lbfgs", settings.steps or 400, "mse", decay=1e-6),),
        hidden=_hidden(settings, (12,)),
        members=settings.members or 5,
        local=_is_local(traits, settings),
        checked=True,
        examples=2000 if traits.series == 1 else max(500, 8000 // traits.series),
    )
    recipe = recipe if recipe.local else replace(recipe, examples=4000)
    return Candidate("level networks", 0.3, _account(recipe, "the values themselves"), recipe)


def _requested(traits: Traits, settings: Settings) -> Candidate:
    """The one ensemble of a named model, a named trainer or a loss of the user's."""
    model = "mlp" if settings.model == "auto" else settings.model
    if settings.trainer == "backprop+ga" and settings.model in ("auto", "ctrnn"):
        model = "seeded ctrnn"
    if settings.trainer == "graspes" and model == "mlp":
        model = "masked mlp"
    scaled = settings.transform in ("range", "standardize", "standardise")
    kind = "level" if scaled or traits.steady > 0.5 or settings.lags == 1 else "local"
    recurrent = model not in ("mlp", "masked mlp") and getattr(model, "recurrent", True)
    stages = _stages(model, "mse" if kind == "level" or traits.sparse else "mae", recurrent, settings)
    if isinstance(model, nn.Module):
        view = _module_view(model, kind, settings)
    else:
        direct = not settings.seeks_centre or bool(settings.past_covariates) or _only_adam(stages, recurrent)
        lags = settings.lags or int(np.clip(traits.length // 5, 2, 10 if model == "masked mlp" else 6))
        view = _view(kind, lags, _reach(traits, settings, direct), settings)
    local = settings.pooling == "local"
    recipe = Recipe(
        model,
        replace(view, recurrent=recurrent),
        stages,
        hidden=_hidden(settings, (10,) if model == "masked mlp" else (12,) if _only_adam(stages, False) else (5,)),
        members=settings.members or (3 if settings.scores_in_units or model in _COSTLY else 5),
        local=local,
        checked=True,
        examples=50_000 if _only_adam(stages, False) and not local else max(500, 2000 // view.reach),
    )
    name = {"seeded ctrnn": "ctrnn", "masked mlp": "mlp"}.get(describe(model), describe(model))
    return Candidate(
        name, 3.0, _account(recipe, "scaled windows" if kind == "local" else "the values themselves"), recipe
    )


def _stages(model: Any, usual_loss: str, recurrent: bool, settings: Settings) -> tuple[Stage, ...]:
    """Gradients where the loss has one and the wiring is fixed; otherwise evolution, from where gradients end."""
    loss = usual_loss if settings.loss == "auto" else settings.loss
    smooth = isinstance(loss, str) and loss != "direction"
    descent = Stage("adam", settings.steps or (300 if recurrent else 600), loss, batch=8 if recurrent else 64)
    start = descent if smooth else replace(descent, loss=usual_loss)
    trainer, generations = settings.trainer, settings.steps or (120 if model in _COSTLY or not smooth else 200)
    if trainer == "auto" and describe(model).lower() in ("ctrnn", "dtpn"):
        trainer = "ga"
    if trainer == "backprop" or (trainer == "auto" and smooth):
        return (descent,)
    if trainer in ("auto", "backprop+ga"):
        return start, Stage("cma-es" if trainer == "auto" else "ga", generations, loss)
    return (Stage(trainer, generations, loss),)


def _module_view(module: nn.Module, kind: str, settings: Settings) -> View:
    """Find the lags and the reach that fit the inputs and outputs of the user's module."""
    inputs = module_inputs(module)
    if inputs is None and (settings.lags is None or settings.future_covariates):
        raise ValueError("cannot tell how many inputs the model takes: give it an `inputs` attribute")
    reach = module_outputs(module, inputs or _view(kind, settings.lags or 1, 1, settings).inputs)
    needed = {"direct": settings.horizon, "recursive": 1}.get(settings.strategy, reach)
    if reach != needed:
        raise ValueError(f"the {settings.strategy} strategy needs a model with {needed} outputs, not {reach}")
    for lags in [settings.lags] if settings.lags else range(1, (inputs or 0) + 1):
        if inputs in (None, (view := _view(kind, lags, reach, settings)).inputs):
            return view
    raise ValueError(
        f"the model takes {inputs} inputs, but it would be given its lags, as many of each past covariate "
        f"(up to {COVARIATE_LAGS}) and {reach} of each future covariate: {view.inputs} with lags={view.lags}"
    )


def _view(kind: str, lags: int, reach: int, settings: Settings) -> View:
    return View(kind, True, lags, reach, past=len(settings.past_covariates), future=len(settings.future_covariates))


def _reach(traits: Traits, settings: Settings, direct: bool) -> int:
    """Left to choose, predict no further at once than the series have examples for."""
    if settings.strategy != "auto":
        return settings.horizon if settings.strategy == "direct" else 1
    direct = direct or settings.horizon > 2 * _LONGEST_REACH  # So many single steps would be slow.
    return min(settings.horizon, max(1, traits.length // 2), _LONGEST_REACH) if direct else 1


def _is_local(traits: Traits, settings: Settings) -> bool:
    return 1 < traits.series <= _FEW_SERIES if settings.pooling == "auto" else settings.pooling == "local"


def _only_adam(stages: tuple[Stage, ...], recurrent: bool) -> bool:
    return not recurrent and all(stage.method == "adam" for stage in stages)


def _hidden(settings: Settings, usual: tuple[int, ...]) -> tuple[int, ...]:
    return usual if settings.hidden is None else tuple(settings.hidden)


def _scaled_loss(settings: Settings, usual: str) -> str:
    return usual if settings.loss == "auto" else settings.loss


def _account(recipe: Recipe, shown: str) -> str:
    view = recipe.view
    sizes = "-".join(map(str, (view.inputs, *recipe.hidden, view.reach))) + " " if isinstance(recipe.model, str) else ""
    methods = ", then ".join(f"{describe(stage.method)} on {describe(stage.loss)}" for stage in recipe.stages)
    scope = " for each series" if recipe.local else ""
    return f"{recipe.members} {sizes}networks{scope}, on {view.lags} lags of {shown}, by {methods}"
