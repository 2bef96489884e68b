import pytest
import torch

from tests.trainers.algorithms.scripted import Scripted, assert_run, one_run
from tsnets.trainers import DifferentialEvolution
from tsnets.trainers.algorithms import differential_evolution
from tsnets.trainers.algorithms.differential_evolution import STRATEGIES

VECTORS = [[0.0, -1], [1, 0], [2, 0], [4, 0], [8, 0], [16, 0]]


@pytest.fixture(autouse=True)
def in_torch(monkeypatch):
    """The kernel draws its own numbers. `test_fused.py` holds it to the torch code that is worked by hand here."""
    monkeypatch.setattr(differential_evolution, "can_fuse", lambda values: False)


def first_trial(strategy, *draws, losses=(9.0, 1, -3, 4, 9, 0.5)):
    """Individual 0's trial: its partners are 1, 2, 4, 8, 16 in turn, and only its first component crosses over."""
    partners = [[(own + step) % 6 for own in range(6)] for step in range(1, STRATEGIES[strategy] + 1)]
    state = one_run(vectors=VECTORS, losses=losses, best=[10.0, 0])
    search = DifferentialEvolution(6, strategy=strategy, mutation=0.5, crossover=0.7, trigonometric=0.1)
    return search._propose(state, Scripted(partners, *draws, [[0.69, 0.71]] * 6))["vectors"][0, 0].tolist()


@pytest.mark.parametrize(
    ("strategy", "mutant"),
    [
        ("best/1", 10 + (1 - 2) / 2),
        ("rand/1", 1 + (2 - 4) / 2),
        ("current-to-best/1", 0 + (10 - 0) / 2 + (1 - 2) / 2),
        ("best/2", 10 + (1 - 2) / 2 + (4 - 8) / 2),
        ("rand/2", 1 + (2 - 4) / 2 + (8 - 16) / 2),
    ],
)
def test_equations_1_to_5_and_crossover(strategy, mutant):
    assert first_trial(strategy) == [mutant, -1]


def test_trigonometric_mutation_is_equation_6_with_its_probability_and_else_equation_2():
    shift = (3 - 1) / 8 * (1 - 2) + (4 - 3) / 8 * (2 - 4) + (1 - 4) / 8 * (4 - 1)  # p is 1/8, 3/8, 4/8.
    assert first_trial("trigonometric", [0.09] * 6) == pytest.approx([7 / 3 + shift, -1])
    assert first_trial("trigonometric", [0.11] * 6) == [0, -1]


@pytest.mark.parametrize("loss", [0.0, torch.inf])
def test_trigonometric_mutation_of_equal_losses_is_the_centre(loss):
    assert first_trial("trigonometric", [0.0] * 6, losses=[loss] * 6) == pytest.approx([7 / 3, -1])


def test_a_trial_is_kept_only_if_it_lowers_the_loss():
    state, trials = one_run(vectors=[[1.0], [2], [3]], losses=[5.0, 5, 5]), one_run(vectors=[[7.0], [8], [9]])
    after = DifferentialEvolution(3)._update(state, trials, torch.tensor([[4.0, 5, 6]]))
    assert_run(after, vectors=[[7.0], [2], [3]], losses=[4.0, 5, 5])
