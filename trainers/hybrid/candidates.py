"""From genes to whole networks, whose hidden weights are random and whose output weights are fitted."""

import torch
from torch import Tensor

from tsnets.trainers.hybrid.blueprints import Readout
from tsnets.trainers.hybrid.expression import Template, express
from tsnets.trainers.hybrid.fitness import Fitness
from tsnets.trainers.hybrid.genes import Genome
from tsnets.trainers.hybrid.readouts import fit_readouts

_ACTIVATIONS_AT_ONCE = 2**21  # Candidates are taken in groups that hold about this many.


@torch.no_grad()
def try_genes(fitness: Fitness, genes: Tensor, templates: list[Template]) -> tuple[Tensor, Tensor]:
    """Build a network from each of `[candidates, genes]`. The templates have one row, or one for each.

    Returns:
        Their cross-validated forecasts, as `Fitness.forecasts` gives them; and their vectors when fitted to all the
        rows, `[candidates, parameters]`.
    """
    blueprint, rows = fitness.blueprint, fitness.rows
    genome, forecasts, vectors = Genome(blueprint), [], []
    together = max(1, _ACTIVATIONS_AT_ONCE // (len(rows.x) * sum(blueprint.hidden)))
    for group in torch.arange(len(genes), device=genes.device).split(together):
        traits = genome.traits(genes[group])
        own = [Template(*(part[group % len(part)] for part in template)) for template in templates]
        layers = express(genome, traits, own, rows.moments)
        readouts = fit_readouts(blueprint, layers, traits["penalty"], rows, fitness.measure.warmup)
        *by_fold, whole = (blueprint.vectors(layers, Readout(*fit)) for fit in zip(*readouts, strict=True))
        forecasts.append(fitness.forecasts(torch.stack(by_fold)))
        vectors.append(whole)
    return torch.cat(forecasts), torch.cat(vectors)
