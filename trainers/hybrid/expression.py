"""From genes to hidden layers.

Each run draws one set of random numbers, its *template*, which all its candidates inherit. Genes thin and scale the
template, so similar genes give similar networks, and a difference in fitness is due to the genes and not to the draw.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.hybrid.blueprints import Blueprint, Hidden
from tsnets.trainers.hybrid.genes import Genome

_LEAST_VARIANCE = 1e-12  # of a unit's input, below which the unit has no input to scale


class Template(NamedTuple):
    """The random numbers behind one hidden layer, with the runs on the first axis. A *lot* lies between 0 and 1."""

    weight: Tensor  # [runs, sources, units]
    weight_lot: Tensor  # The links with the lowest lots exist.
    feedback: Tensor  # [runs, units, units], or empty
    feedback_lot: Tensor
    bias: Tensor  # [runs, 1, units]
    gain_lot: Tensor
    rate_lot: Tensor
    function_lot: Tensor


class Moments(NamedTuple):
    """The columns of the training inputs."""

    mean: Tensor  # [1, inputs]
    deviation: Tensor  # [inputs, 1]; infinite for a column that is to get no weight, such as a constant
    correlation: Tensor  # [inputs, inputs]


def draw_templates(blueprint: Blueprint, random: Draws) -> list[Template]:
    """A template for each hidden layer."""

    def links(sources: int, units: int) -> tuple[Tensor, Tensor]:
        weight, lot = random.normal(sources, units), random.uniform(sources, units)
        if blueprint.most_links < units:  # A link for which the source has no room never wins the lottery.
            rank = random.uniform(sources, units).argsort(2).argsort(2)
            lot = lot.masked_fill(rank >= blueprint.most_links, torch.inf)
        return weight, lot

    sources = [blueprint.net.inputs, *blueprint.hidden]
    return [
        Template(
            *links(before, units),
            *links(units * feeds_back, units),
            random.normal(1, units),
            *(random.uniform(1, units) for _ in range(3)),
        )
        for before, units, feeds_back in zip(sources, blueprint.hidden, blueprint.feeds_back, strict=False)
    ]


def express(genome: Genome, flat: dict[str, Tensor], templates: list[Template], moments: Moments) -> list[Hidden]:
    """The hidden layers of candidates with these traits. The templates have one row, or one for each candidate."""
    blueprint, like = genome.blueprint, flat["units"]
    traits = {name: value.view(-1, 1, 1) for name, value in flat.items()}
    layers: list[Hidden] = []
    for template, feeds_back in zip(templates, blueprint.feeds_back, strict=True):
        units = template.bias.shape[2]
        used = (torch.arange(units, device=like.device) * blueprint.hidden[-1] < traits["units"] * units).to(like)
        bias = template.bias * traits["bias"] * used
        if layers:
            weight = template.weight * layers[-1].used.mT * used / layers[-1].used.sum(2, keepdim=True).sqrt()
        else:
            weight = _input_weights(traits, genome.relevance(flat).unsqueeze(2), template, moments) * used
            bias = bias - moments.mean @ weight
        feedback = _feedback(traits, template, used) if feeds_back else None
        rate = traits["time_constant"] ** (-2 * template.rate_lot) if feeds_back else torch.ones_like(bias)
        rational = (template.function_lot < traits.get("rational", 0)).to(like).expand_as(bias)
        layers.append(blueprint.with_time_constants(Hidden(weight, bias, feedback, rate, rational, used)))
    return layers


def _input_weights(traits: dict[str, Tensor], relevance: Tensor, template: Template, moments: Moments) -> Tensor:
    """Link each unit to at least one input, the more relevant the likelier, and scale what it receives to its gain."""
    relevance = relevance * moments.deviation.isfinite()
    lot = template.weight_lot * relevance.sum(1, keepdim=True) / relevance
    linked = lot.isfinite() & (lot <= torch.maximum(traits["input_links"], lot.amin(1, keepdim=True)))
    weight = template.weight * relevance.sqrt() * linked
    variance = (weight * (moments.correlation @ weight)).sum(1, keepdim=True)
    gain = traits["input_gain"] * (traits["gain_spread"] * (2 * template.gain_lot - 1)).exp()
    return weight * gain * variance.clamp(min=_LEAST_VARIANCE).rsqrt() / moments.deviation


def _feedback(traits: dict[str, Tensor], template: Template, used: Tensor) -> Tensor:
    """By the circular law, the spectral radius of random links is about the root of a unit's sum of their variances."""
    linked = (template.feedback_lot < traits["feedback_links"]) * used * used.mT
    links_each = linked.sum((1, 2), keepdim=True) / used.sum(2, keepdim=True)
    return template.feedback * linked * (traits["feedback_gain"] * links_each.clamp(min=1).rsqrt())
