import numpy as np
import pytest
import torch

from tests.trainers.hybrid.cases import KINDS, driven, henon, rows
from tsnets import CTRNN, MLP, Elman
from tsnets.datasets.windows import stack_runs
from tsnets.networks import ClosedLoop
from tsnets.population.losses import Loss
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.hybrid.blueprints import blueprint_of
from tsnets.trainers.hybrid.candidates import try_genes
from tsnets.trainers.hybrid.expression import draw_templates
from tsnets.trainers.hybrid.fitness import Fitness, Measure
from tsnets.trainers.hybrid.folds import lay_out
from tsnets.trainers.hybrid.genes import Genome
from tsnets.trainers.hybrid.trainees import Trainees

UNUSUAL = {
    "sigmoid with a gain": lambda inputs, units, outputs: Elman(
        inputs, [units, units], outputs, activation="sigmoid", output_activation="tanh", gain=2.0
    ),
    "ctrnn with few links": lambda inputs, units, outputs: CTRNN(inputs, None, outputs, capacity=units, connections=7),
}


def prepared(net, batch, seed=0, horizon=3, covariates=0, warmup=4, origins=8, **genes):
    """The arguments of `try_genes`, for one candidate with random genes but for those given."""
    blueprint, warmup = blueprint_of(net.double(), covariates), warmup * net.recurrent
    (own,) = lay_out(blueprint, *(part.double() for part in batch), horizon, warmup)
    fitness, genome = Fitness(blueprint, own, Measure(horizon, Loss("mse"), warmup, origins, 1e6)), Genome(blueprint)
    random = Draws((seed,), torch.zeros(1, dtype=torch.float64))
    drawn = random.uniform(len(genome), low=-1, high=1)
    for name, gene in ({"penalty": 1.0} | genes).items():
        drawn[0, list(genome.spans).index(name)] = gene
    return fitness, drawn, draw_templates(blueprint, random)


@pytest.mark.parametrize("kind", KINDS | UNUSUAL)
def test_fitness_is_the_error_of_the_real_network_on_folds_it_was_not_fitted_to(kind):
    """The 80 targets make four folds of 20, each with two origins."""
    values, force = driven(87)
    net = (KINDS | UNUSUAL)[kind](7, 10, 2)
    warmup = 4 * net.recurrent
    x, target = (part[:, 4 - warmup :] for part in rows(values, dtype=torch.float64, covariates=force))
    fitness, *candidate = prepared(net, (x, target), horizon=8, covariates=1)
    errors = []
    for origin in range(8):
        others = fitness.rows.target.masked_fill(fitness.rows.fold.unsqueeze(1) == origin // 2, torch.nan)
        without_fold = Fitness(fitness.blueprint, fitness.rows._replace(target=others), fitness.measure)
        net.load_vector(try_genes(without_fold, *candidate)[1][0])
        span = slice(10 * origin, 10 * origin + warmup + 8)
        errors.append((ClosedLoop(net, 7, 6)(x[:, span])[0] - target[:, span])[:, warmup:].detach())
    expected = np.prod([float(torch.cat(errors)[:, :steps].square().mean()) for steps in (1, 3, 8)]) ** (1 / 3)
    assert fitness.of_forecasts(try_genes(fitness, *candidate)[0])[0] == pytest.approx(expected, rel=1e-5)


def test_output_weights_are_those_of_ridge_regression():
    x, target = rows(henon(100), dtype=torch.float64)
    target[0, 40:45] = torch.nan
    net = MLP(3, 9)
    net.load_vector(try_genes(*prepared(net, (x, target), units=1, penalty=1))[1][0])
    weight, bias, output_weight, output_bias = (parameter.detach().numpy() for parameter in net.parameters())
    known = ~target[0, :, 0].isnan().numpy()
    features = np.column_stack([np.tanh(x[0].numpy() @ weight.T + bias), np.ones(97)])[known]
    shrink = np.sqrt(1e-5 * 92 * 9) * np.eye(9, 10)
    expected = np.linalg.lstsq(np.vstack([features, shrink]), np.append(target[0, known, 0], np.zeros(9)))[0]
    assert np.append(output_weight, output_bias) == pytest.approx(expected, rel=1e-6)


def test_genes_choose_the_lags_their_delay_and_the_size():
    net = Elman(12, 20)
    chosen = {"lags": -0.15, "delay": 0.8, "units": -0.7, "input_links": 1, "fading": 1}
    fitness, genes, templates = prepared(net, rows(henon(200), 12), **chosen)
    traits = Genome(fitness.blueprint).traits(genes)
    assert (traits["lags"], traits["delay"], traits["units"]) == (3, 3, 10)
    hidden, output = net.decode(try_genes(fitness, genes, templates)[1][0])
    assert hidden.weight.any(0).nonzero()[:, 0].tolist() == [5, 8, 11]
    assert hidden.weight.any(1).tolist() == output.weight.any(0).tolist() == [True] * 10 + [False] * 10


def test_each_target_is_fitted_once_and_no_forecast_leaves_its_sequence_or_fold():
    """Each value is its own position, and the second sequence starts at 1000."""
    pair = stack_runs([rows(np.arange(30.0), 1), rows(1000 + np.arange(71.0), 1)])
    fitness = prepared(Elman(1, 4), [part[:, 0] for part in pair], horizon=20, origins=40)[0]
    laid_out = fitness.rows
    assert laid_out.target[laid_out.fitted, 0].tolist() == [*range(5, 30), *range(1005, 1071)]
    for fold, truths in enumerate(fitness.truth[..., 0].chunk(4)):
        scored = ~truths.isnan()
        assert scored[:, 0].all()
        assert torch.isin(truths[scored], laid_out.target[laid_out.fold == fold]).all()
        assert torch.equal(truths[scored], (truths[:, :1] + torch.arange(20))[scored])


def test_no_row_that_remembers_a_gap_is_fitted():
    values = np.arange(100.0)
    values[50:52] = np.nan
    laid_out = prepared(Elman(3, 4), rows(values))[0].rows
    assert laid_out.target[laid_out.fitted, 0].tolist() == [*range(7, 50), *range(52 + 3 + 4, 100)]


def test_where_gaps_are_close_only_lags_that_were_measured_get_a_weight():
    values, net = henon(300), MLP(8, 10)
    values[10::7] = np.nan
    fitness, *candidate = prepared(net, rows(values, 8), lags=1, delay=-1, input_links=1, fading=1)
    used = net.decode(try_genes(fitness, *candidate)[1][0])[0].weight.any(0)
    assert 2 <= used.sum() <= 3
    assert (fitness.rows.x[fitness.rows.fitted][:, used].diff() != 0).all()


@pytest.mark.parametrize("kind", KINDS | UNUSUAL)
def test_trainees_learn_within_their_wiring_and_are_the_same_networks_in_a_wide_one(kind):
    values, force = driven(300)
    net, batch = (KINDS | UNUSUAL)[kind](17, 12, 2), rows(values, 8, dtype=torch.float64, covariates=force)
    fitness, genes, _ = prepared(net, batch, covariates=1, lags=-1, delay=-1)
    born = Trainees.born(fitness, genes[0], (0,))
    taught = born.taught(fitness, (1,))
    assert taught.fitness < 0.7 * fitness.of_forecasts(born.forecasts(fitness))
    before, after = born.vectors(fitness.blueprint), taught.vectors(fitness.blueprint)
    assert torch.equal(after == 0, before == 0)
    assert torch.equal(after[:, net.structure()], before[:, net.structure()])
    assert taught.blueprint(fitness.blueprint).lags < fitness.blueprint.lags
    assert fitness(after.unsqueeze(1))[0] == pytest.approx(taught.fitness, rel=1e-6)


def test_a_trainee_learns_nothing_from_its_own_fold():
    fitness, genes, _ = prepared(MLP(3, 6), rows(henon(120)))
    laid_out, born = fitness.rows, Trainees.born(fitness, genes[0], (0,))
    flipped = torch.where(laid_out.fold.unsqueeze(1) == 2, -laid_out.target, laid_out.target)
    spoilt = Fitness(fitness.blueprint, laid_out._replace(target=flipped, truth=flipped), fitness.measure)
    usual, other = (born.taught(each, (1,)).weights for each in (fitness, spoilt))
    assert torch.isclose(usual, other, atol=1e-4).all(1).tolist() == [False, False, True, False]
