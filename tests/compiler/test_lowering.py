"""Captured steps and their derived reverse sweeps, interpreted in NumPy, against torch and its autograd."""

import pytest
import torch

from tests.compiler.interpreter import both_ways
from tests.compiler.random_cells import OPERATORS, WIDTH, RandomCell
from tests.population.cases import normal
from tsnets.compiler.capture import UnsupportedError, capture
from tsnets.compiler.programs import cut_out
from tsnets.compiler.steps import Step

DOUBLE = {"dtype": torch.float64}


def step_of(function, *examples):
    def named(*tensors):
        y, state = function(*tensors)
        return {"outputs": y, "next_state": state, "first_state": torch.zeros_like(state)}

    graph, results = capture(named, dict(zip(("parameters", "inputs", "state"), examples, strict=True)))
    return Step(cut_out(graph, graph.inputs, {name: result.elements for name, result in results.items()}))


def assert_matches_torch(function, *cases):
    step = step_of(function, *cases[0])
    for case in cases:
        given = [each.clone().requires_grad_() for each in case]
        results = function(*given)
        adjoints = [normal(*each.shape, seed=9, **DOUBLE) for each in results]
        total = sum((each * adjoint).sum() for each, adjoint in zip(results, adjoints, strict=True))
        expected = [*results, *torch.autograd.grad(total, given, materialize_grads=True)]
        found = both_ways(step, *(each.flatten().numpy() for each in (*case, *adjoints)))
        for ours, theirs in zip(found, expected, strict=True):
            torch.testing.assert_close(torch.from_numpy(ours), theirs.flatten(), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_has_torchs_values_and_slopes_even_at_its_kinks(name):
    usual = [scale * normal(2, WIDTH, seed=seed, **DOUBLE) for seed, scale in enumerate([1, 2, 0.5])]
    kinks = [usual[0], torch.tensor([[0.0, 1, 1, -1], [0, 0, 0.5, 2.5]], **DOUBLE)]
    kinks.append(torch.tensor([[1.0, 1, 0, 0], [-1, 2, 0.5, 0]], **DOUBLE))
    assert_matches_torch(lambda weights, a, b: (OPERATORS[name](a, b), weights * b), usual, kinks)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 6)) for seed in range(100)])
def test_random_graphs_have_torchs_values_and_gradients(seed):
    cell = RandomCell(seed).double()

    def function(vector, x, state):
        return torch.func.functional_call(cell, {"weight": vector[:WIDTH], "offset": vector[WIDTH]}, (x, state))

    shapes = (WIDTH + 1, WIDTH), (1, WIDTH), (1, WIDTH)
    assert_matches_torch(function, [normal(*shape, seed=seed + n, **DOUBLE) for n, shape in enumerate(shapes)])


def test_activations_that_hold_an_exponential_have_finite_slopes_far_out():
    def function(weights, a, b):
        return sum(OPERATORS[name](a, b) for name in ("softplus", "elu", "logsigmoid", "silu", "softmax")), weights * b

    far = torch.tensor([[-1000.0, -30, 30, 1000]], **DOUBLE)
    assert_matches_torch(function, [far, far, far])


def test_what_depends_on_the_parameters_alone_leaves_the_loop_and_only_costly_results_are_kept():
    step = step_of(lambda w, x, h: (h, 2 * (w.exp().sum() * x + h).tanh() + 1), *[torch.ones(3)] * 3)
    assert "exp" not in {node.primitive for program in (step.forward, step.reverse) for node in program.graph.nodes}
    assert (step.weights - step.state_length, step.kept) == (1, 3)


def test_steps_are_equal_only_if_they_compute_the_same():
    steps = [step_of(lambda w, x, h, c=c: (h, c * w * x), *[torch.ones(2)] * 3) for c in (0.1, 0.1, 0.1000001)]
    assert [repr(steps[0]) == repr(other) for other in steps[1:]] == [True, False]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (torch.lgamma, "the operator lgamma"),
        (lambda x: x.median()[None], "the operator median"),
        (lambda x: x[x > 0], "with a mask"),
        (lambda x: x.index_put([x.argmax()], x[0]), "indices that vary"),
        (lambda x: torch.polar(x, x).real, "complex64"),
        (lambda x: x if x.sum() > 0 else -x, "reads a tensor's value"),
        (lambda x: torch.tensor(x.tolist()), "out of torch"),
        (lambda x: x + torch.randn_like(x), "random numbers"),
        (lambda x: x.double().float(), "float64"),
        (lambda x: x.half().float(), "rounds"),
    ],
)
def test_what_cannot_be_lowered_is_named_and_the_global_generator_stays(function, cause):
    before = torch.get_rng_state()
    with pytest.raises(UnsupportedError, match=cause):
        step_of(lambda w, x, h: (function(x), w * h), *[torch.ones(2)] * 3)
    assert torch.equal(before, torch.get_rng_state())
