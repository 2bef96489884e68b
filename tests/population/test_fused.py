import math
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.population.cases import FAMILIES, networks, normal, population
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, RecurrentMLP
from tsnets.population import Evaluator
from tsnets.population.cpu import feedforward
from tsnets.population.cpu.backend import UNROLLED_STEPS
from tsnets.population.cpu.jobs import layout
from tsnets.population.losses import LOSSES
from tsnets.population.plans import plan

MIXED = [MaskedMLP(3, 7, seed=0), CTRNN(3, seed=0), DTPN(3, 7, seed=0)]


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-4), (torch.float64, 1e-10)], ids=["32", "64"])
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=25)
@given(st.data())
def test_fused_agrees_with_torch(family, dtype, tolerance, data):
    net, seed = data.draw(networks(family)), data.draw(st.integers(0, 10**6))
    runs, size = data.draw(st.integers(1, 3)), data.draw(st.sampled_from([1, 5, 32, 33, 70]))
    shape = (*[runs] * data.draw(st.booleans()), data.draw(st.integers(1, 3)), data.draw(st.integers(6, 12)))
    vectors = population(net, runs, size, seed=seed, dtype=dtype)
    x, target = normal(*shape, net.inputs, seed=seed + 1), normal(*shape, net.outputs, seed=seed + 2)
    target[normal(*target.shape, seed=seed + 3) > 1] = math.nan
    options = {
        "loss": data.draw(st.sampled_from(list(LOSSES))),
        "warmup": data.draw(st.integers(0, 3)),
        "quantile": 0.8,
    }
    if options["loss"] == "direction" and dtype == torch.float32:
        options["loss"] = "mae"  # A count jumps where a saturated output moves by a rounding error.
    fused, plain = (Evaluator(net, backend=backend, **options) for backend in ("fused", "torch"))
    close = {"rtol": tolerance, "atol": tolerance / 10, "equal_nan": True}
    torch.testing.assert_close(fused.predict(vectors, x), plain.predict(vectors, x), **close)
    torch.testing.assert_close(fused(vectors, x, target), plain(vectors, x, target), **close)
    assert (fused.backend, plain.backend) == ("fused", "torch")


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 6e-7), (torch.float64, 2e-15)], ids=["32", "64"])
def test_tanh_is_accurate_on_the_whole_line(dtype, tolerance):
    x = torch.cat([torch.linspace(-30, 30, 20001), torch.logspace(-15, 30, 500), torch.tensor([math.inf])]).to(dtype)
    y = Evaluator(MLP(1, [], output_activation="tanh")).predict(torch.tensor([1, 0], dtype=dtype), x.view(1, -1, 1))
    torch.testing.assert_close(y.flatten().double(), x.double().tanh(), rtol=tolerance, atol=0)


@pytest.mark.parametrize("net", MIXED, ids=lambda net: type(net).__name__)
def test_a_loss_does_not_depend_on_the_rest_of_the_population(net):
    vectors, x, target = population(net, 90), normal(2, 20, 3), normal(2, 20, 1)
    evaluate = Evaluator(net, backend="fused")
    alone = torch.cat([evaluate(part, x, target) for part in vectors.split(7)])
    assert torch.equal(evaluate(vectors, x, target), alone)


@pytest.mark.parametrize("net", [RecurrentMLP(3, seed=0), *MIXED], ids=lambda net: type(net).__name__)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_nan_individual_scores_nan_and_spoils_no_other(net, loss):
    vectors, x, target = population(net, 9), normal(1, 20, 3), normal(1, 20, 1)
    evaluate = Evaluator(net, loss, "fused")
    clean = evaluate(vectors, x, target)
    vectors[4, ~net.structure() if isinstance(net, CTRNN) else slice(None)] = math.nan
    clean[4] = math.nan
    torch.testing.assert_close(evaluate(vectors, x, target), clean, rtol=0, atol=0, equal_nan=True)


@settings(max_examples=8)
@given(networks("layered") | networks("masked"), st.sampled_from(list(LOSSES)))
def test_an_unrolled_kernel_gives_the_same_bits(net, loss):
    vectors, x, target = population(net, 40), normal(2, 100, net.inputs), normal(2, 100, net.outputs, seed=1)
    evaluate = Evaluator(net, loss, "fused", warmup=3)
    assert len(vectors) * x[..., 0].numel() >= UNROLLED_STEPS
    assert torch.equal(
        evaluate(vectors, x, target), torch.cat([evaluate(half, x, target) for half in vectors.chunk(2)])
    )


@pytest.mark.parametrize("net", [MLP(15, [7], 2, seed=0), MaskedMLP(15, 7, 2, seed=0)], ids=["layered", "masked"])
@pytest.mark.parametrize("loss", LOSSES)
def test_taking_several_steps_at_once_gives_the_same_bits_whatever_is_left_over(net, loss):
    evaluate, vectors = Evaluator(net, loss, "fused", warmup=1), population(net, 41)
    for steps in range(99, 103):
        assert feedforward.suits(layout(plan(net), vectors.shape[1], 0), steps)
        x, target = normal(2, steps, 15), normal(2, steps, 2, seed=1)
        target[normal(2, steps, 2, seed=2) > 1] = target[1, -6:] = math.nan
        assert len(vectors) * 2 * steps >= UNROLLED_STEPS > 21 * 2 * steps
        one_at_a_time = torch.cat([evaluate(half, x, target) for half in vectors.chunk(2)])
        assert torch.equal(evaluate(vectors, x, target), one_at_a_time)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_wide_closed_loop_is_scored_as_in_torch(loss):
    net = ClosedLoop(Elman(60, [23, 11], 3, seed=0), 3)
    vectors, x, target = population(net, 2, 3).double(), normal(2, 19, 6, 60), normal(2, 19, 6, 3, seed=1)
    target[normal(*target.shape, seed=2) > 1] = vectors[1, 1, 0] = math.nan
    fused, plain = (Evaluator(net, loss, backend, warmup=2, quantile=0.8) for backend in ("fused", "torch"))
    torch.testing.assert_close(fused(vectors, x, target), plain(vectors, x, target), equal_nan=True)


@pytest.mark.parametrize(("batch", "lags"), [(1, 60), (13, 60), (37, 7)])
def test_a_wide_closed_loop_agrees_with_torch(batch, lags):
    net = ClosedLoop(Elman(60, [23, 11], 3, output_activation="tanh", gain=0.8, seed=0), 2, lags)
    vectors, x, target = population(net, 2, 3), normal(2, batch, 4, 60), normal(2, batch, 4, 3, seed=1)
    fused, plain = Evaluator(net), Evaluator(net, backend="torch")
    torch.testing.assert_close(fused.predict(vectors, x), plain.predict(vectors, x))
    torch.testing.assert_close(fused(vectors, x, target), plain(vectors, x, target))
    assert fused.backend == "fused"


@pytest.mark.parametrize("net", MIXED, ids=lambda net: type(net).__name__)
def test_extreme_structure_genes_decode_as_in_torch(net):
    extremes = torch.tensor([math.nan, math.inf, -math.inf, 1e30, -1e30, 0, 0.5, 1, 1.5, 2.5, -1])
    chosen = extremes[(100 * normal(200, len(net.vector()))).long() % len(extremes)]
    vectors, x = torch.where(net.structure(), chosen, population(net, 200)).double(), normal(1, 6, 3)
    torch.testing.assert_close(Evaluator(net).predict(vectors, x), Evaluator(net, backend="torch").predict(vectors, x))


def test_float32_stays_accurate_on_a_long_series():
    x = torch.ones(1, 2_000_000, 1)
    assert Evaluator(MLP(1, []), "mae")(torch.tensor([0.0, 0.0]), x, 0.1 * x) == pytest.approx(0.1, rel=1e-4)


def test_strided_inputs_are_read_correctly():
    net = RecurrentMLP(4, seed=0)
    x, target = normal(60).unfold(0, 4, 2)[None], normal(1, 29, 3)[..., 1:2]
    vectors = population(net, 12).T.contiguous().T
    expected = Evaluator(net, backend="torch")(vectors, x, target)
    torch.testing.assert_close(Evaluator(net)(vectors, x, target), expected)


@pytest.mark.parametrize("net", [RecurrentMLP(3, seed=0), MIXED[1]], ids=lambda net: type(net).__name__)
def test_a_repeated_form_of_call_reads_its_own_tensors(net):
    """Each form comes twice with other numbers. Some are used where they lie, and some must be copied first."""
    forms = [
        lambda vectors, x, target: (vectors, x[0], target[0]),
        lambda vectors, x, target: (vectors.requires_grad_(), x, target),
        lambda vectors, x, target: (vectors, x[:1], target),
        lambda vectors, x, target: (vectors, x.mT.contiguous().mT, target),
        lambda vectors, x, target: (vectors, x.double(), target),
        lambda vectors, x, target: (vectors.mT.contiguous().mT, x, target),
        lambda vectors, x, target: (vectors.transpose(0, 1), x[0], target[0]),
        lambda vectors, x, target: (vectors[0, 0], x[0], target[0]),
    ]
    evaluate = Evaluator(net)
    for form in forms:
        for seed in (0, 1):
            given = form(population(net, 2, 5, seed=seed), normal(2, 3, 4, 3, seed=seed), normal(2, 3, 4, 1, seed=seed))
            found = evaluate(*given)
            torch.testing.assert_close(found, Evaluator(net, backend="torch")(*given))
            assert not found.requires_grad


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 features")
def test_kernels_for_narrow_registers_agree_with_torch(tmp_path):
    script = """
import torch
from tests.population.cases import normal, population
from tsnets import DTPN, ClosedLoop, Elman
from tsnets.population import Evaluator
from tsnets.compiler.cpu.rows import LANES
assert LANES == 16
for net in DTPN(60, 5, 3, seed=0), ClosedLoop(Elman(60, [23, 11], 3, seed=0), 2):
    data = population(net, 21), normal(13, 4, 60), normal(13, 4, 3)
    torch.testing.assert_close(Evaluator(net, backend="fused")(*data), Evaluator(net, backend="torch")(*data))
"""
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+sse2", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | generic, cwd=Path(__file__).parents[2], check=True)
