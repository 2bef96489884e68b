"""The one ensemble of a named model, a named trainer or a loss of the user's."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from torch import nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.members.networks.architectures import Architecture, architecture_for
from tsnets.forecast.members.networks.examples import Examples
from tsnets.forecast.members.networks.features import (
    Features,
    LevelColumns,
    LevelFeatures,
    ScaledColumns,
    ScaledFeatures,
)
from tsnets.forecast.members.networks.member import WindowPlan, block_length, features_for, hidden_sizes
from tsnets.forecast.members.networks.modules import check_trainable, for_sequences, for_windows, module_inputs
from tsnets.forecast.members.networks.recipes import Adam, Evolve, Recipe, Stage
from tsnets.forecast.members.networks.trained import Trained
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import INTERMITTENT, SCALING_TRANSFORMS, Settings
from tsnets.networks import WindowMLP
from tsnets.population.shapes import declares_window

_PRIOR = 3.0  # It was asked for, so it starts ahead of all the baselines together.
_NO_SAY = 1e-9
_VALUES_PER_LAG = 5
_EXAMPLES_FOR_ADAM = 50_000
_TARGETS_FOR_EVOLUTION = 2000  # Every individual is scored on all of them.
_FEWEST_EXAMPLES = 500


@dataclass(frozen=True)
class NamedNetworks(WindowPlan):
    """Small networks, of the sizes that the papers use."""

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        if not settings.names_networks or settings.trainer == "hybrid":
            return None
        architecture = architecture_for(settings.model, settings.trainer)
        levels = settings.transform in SCALING_TRANSFORMS or study.stationary > 0.5 or settings.lags == 1
        kind = LevelFeatures if levels else ScaledFeatures
        if architecture.module is not None:
            module, features = _fitting(architecture.module, kind, study, settings)
            architecture = Architecture.of_module(module)
        stages = _stages(architecture, "mse" if levels or study.zeros > INTERMITTENT else "mae", settings)
        only_adam, local = all(isinstance(stage, Adam) for stage in stages), settings.pooling == "local"
        if architecture.module is None:
            direct = not settings.seeks_centre or settings.past_covariates or (only_adam and not architecture.recurrent)
            lags = settings.lags or int(np.clip(study.length // _VALUES_PER_LAG, 2, architecture.lags))
            features = features_for(kind, lags, block_length(study, settings, bool(direct)), study)
        few_examples = max(_FEWEST_EXAMPLES, _TARGETS_FOR_EVOLUTION // features.block)
        examples = _EXAMPLES_FOR_ADAM if only_adam and not local else few_examples
        scored = features.scored if architecture.recurrent else 1
        recipe = Recipe(
            architecture,
            replace(features, recurrent=architecture.recurrent),
            stages,
            hidden=hidden_sizes(settings, (architecture.units or (12 if only_adam else 5),)),
            networks=settings.members or (3 if settings.scores_in_units or architecture.costly else 5),
            local=local,
            early_stopping=True,
            stride=scored,
            origins=examples // scored * (study.series if local else 1),
        )
        return cls.sized(architecture.name, _PRIOR, recipe, study, settings)


@dataclass(frozen=True)
class Advisers(NamedNetworks):
    """Those for a loss of the user's, beside the usual members. They have next to no say in the distribution."""

    loss: Any = "auto"

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        plan = super().of(study, settings)
        return plan and replace(plan, prior=_NO_SAY, loss=settings.loss)

    def train(self, study: Study, examples: Examples, settings: Settings, budget: Budget) -> Trained:
        return super().train(study, examples, replace(settings, loss=self.loss), budget)


def _stages(architecture: Architecture, usual_loss: str, settings: Settings) -> tuple[Stage, ...]:
    """Gradients where the loss has one and the wiring is fixed; otherwise evolution, from where gradients end."""
    loss = usual_loss if settings.loss == "auto" else settings.loss
    smooth = isinstance(loss, str) and loss != "direction"
    updates, batch = (300, 8) if architecture.recurrent else (600, 64)
    descent = Adam(settings.steps or updates, loss, batch=batch)
    generations = settings.steps or (120 if architecture.costly or not smooth else 200)
    trainer = "ga" if settings.trainer == "auto" and architecture.evolves_wiring else settings.trainer
    if trainer == "backprop" or (trainer == "auto" and smooth):
        return (descent,)
    if trainer in ("auto", "backprop+ga"):
        start = descent if smooth else replace(descent, loss=usual_loss)
        return start, Evolve(generations, loss, "cma-es" if trainer == "auto" else "ga")
    return (Evolve(generations, loss, trainer),)


def _fitting(module: nn.Module, kind: type[Features], study: Study, settings: Settings) -> tuple[nn.Module, Features]:
    """The user's module as one that takes sequences of rows, and the rows that fit its inputs and outputs."""
    check_trainable(module)
    module, features = (_on_windows if declares_window(module) else _on_lags)(module, kind, study, settings)
    needed = {"direct": settings.horizon, "recursive": 1}.get(settings.strategy, features.block)
    if features.block != needed:
        raise ValueError(f"the {settings.strategy} strategy needs a model with {needed} outputs, not {features.block}")
    return module, features


def _on_windows(module: Any, kind: type[Features], study: Study, settings: Settings) -> tuple[nn.Module, Features]:
    if settings.lags not in (None, module.context):
        raise ValueError(f"the model's context is {module.context}, so lags cannot be {settings.lags}")
    as_they_are = kind is LevelFeatures or isinstance(module, WindowMLP)  # That one scales its windows itself.
    features: Any = features_for(LevelColumns if as_they_are else ScaledColumns, module.context, module.horizon, study)
    return for_windows(module, module.context, features.columns, module.horizon), features


def _on_lags(module: nn.Module, kind: type[Features], study: Study, settings: Settings) -> tuple[nn.Module, Features]:
    inputs = module_inputs(module)
    if inputs is None and (settings.lags is None or settings.future_covariates):
        raise ValueError("cannot tell how many inputs the model takes: give it an `inputs` attribute")
    module, block = for_sequences(module, inputs or features_for(kind, settings.lags or 1, 1, study).inputs)
    for lags in [settings.lags] if settings.lags else range(1, (inputs or 0) + 1):
        features = features_for(kind, lags, block, study)
        if inputs in (None, features.inputs):
            return module, features
    raise ValueError(
        f"the model takes {inputs} inputs, but it would be given its lags, as many of each past covariate "
        f"(up to {features.covariate_lags}) and {block} of each future covariate: "
        f"{features.inputs} with lags={features.lags}"
    )
