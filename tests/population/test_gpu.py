"""The Triton back end: interpreted and compiled on any machine, and run on one that has a GPU."""

import ast
import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch import nn

from tests.population.cases import normal
from tests.population.triton_cases import CASES, CHECKS, QUICK, agrees, learnt_start
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, RecurrentMLP
from tsnets.compiler.gpu import scans
from tsnets.population import Evaluator, backends, to_vector, trials
from tsnets.population.cells import with_step

triton = pytest.importorskip("triton")
from scripts.benchmarks.gpu import registers  # noqa: E402

slow = pytest.mark.slow
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
compiles = pytest.mark.skipif(bool(os.environ.get("TRITON_INTERPRET")), reason="the interpreter compiles nothing")
CAI = ClosedLoop(Elman(100, [40, 20], 5, output_activation="tanh", seed=0), 3)


def python(*arguments):
    """Triton reads its switch on import, so the interpreter needs a process of its own."""
    done = subprocess.run([sys.executable, *arguments], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "names",
    [QUICK, pytest.param([name for name in CHECKS if name not in QUICK], marks=slow)],
    ids=["quick", "the rest"],
)
def test_the_interpreted_kernels_match_torch_and_have_no_races(names):
    failures = json.loads(python("-m", "tests.population.triton_cases", *names))
    assert not "\n".join(f"{name}: {failures[name]}" for name in names if failures[name])


@slow
def test_the_command_checks_every_network_in_the_interpreter():
    assert python("-m", "tsnets", "check", "--interpret").endswith("Every kernel agrees with torch.\n")


@compiles
@pytest.mark.parametrize(
    ("make", "gradient", "target", "layout"),
    [
        (learnt_start, True, "sm_80", "thread"),
        (lambda: Elman(2, [12]).double(), True, "sm_90", "program"),
        (lambda: DTPN(2, 3), False, "gfx942", "program"),
    ],
    ids=["in threads", "in programs", "in functions"],
)
def test_each_layout_compiles_without_spills(make, gradient, target, layout):
    found = registers.usage(make(), 2, gradient, target)
    assert (found.layout, found.spilt_bytes) == (layout, 0)


@slow
@compiles
@pytest.mark.parametrize("target", registers.TARGETS)
@pytest.mark.parametrize("name", registers.networks())
def test_no_network_of_the_benchmark_spills(name, target):
    make, inputs = registers.networks()[name]
    assert [registers.usage(make(), inputs, gradient, target).spilt_bytes for gradient in (False, True)] == [0, 0]


@slow
def test_further_sub_steps_add_calls_but_no_functions():
    def functions(substeps):
        net = CTRNN(2, capacity=4, max_substeps=substeps)
        step = with_step(net, to_vector(net), torch.zeros(1, 1, 1, 2)).step
        return scans.written(step, scans.Task(reverses=True)).source.count("def ")

    assert 1 < functions(30) <= functions(15) + 2


def test_a_failed_trial_is_reported_by_its_innermost_cause():
    def fail(*_):
        inner = triton.CompilationError("def step():", ast.parse("x").body[0], "no such type\nand more")
        raise triton.CompilationError("def kernel():", ast.parse("x").body[0]) from inner

    with pytest.raises(trials.MismatchError, match=r"failed on meta \(CompilationError: no such type\)"):
        trials.hold(fail, backends.plan(MLP(3)), torch.empty(0, device="meta"), False)


@pytest.mark.parametrize(
    ("net", "name"),
    [(RecurrentMLP(5), "fused"), (CAI, "fused"), (MLP(60, [64]), "torch"), (nn.Linear(3, 1), "torch")],
    ids=["small", "wide and recurrent", "wide and feedforward", "no cell"],
)
@pytest.mark.filterwarnings("error")
def test_what_auto_chooses_on_a_device(net, name):
    assert Evaluator(copy.deepcopy(net).to("meta")).backend == name


@slow
@pytest.mark.filterwarnings("error")
def test_a_dtpn_keeps_the_kernel_as_it_grows():
    net = DTPN(3).to("meta")
    evaluate, x = Evaluator(net), torch.empty(1, 4, 3, device="meta")
    for capacity in (4, 9):
        assert evaluate(net.widen(to_vector(net), capacity)[None], x, x[..., :1]).shape == (1,)
        assert evaluate.backend == "fused"


def test_without_a_kernel_for_the_device_auto_warns_and_fused_raises(monkeypatch):
    monkeypatch.setattr(backends, "find_spec", lambda name: None)
    assert "needs Triton" in backends.obstacle_of_device(torch.device("cuda"), torch.float32)
    assert "does not run on mps" in backends.obstacle_of_device(torch.device("mps"), torch.float32)
    net = RecurrentMLP(3).to("meta", torch.float16)
    with pytest.warns(UserWarning, match="float16.*runs in torch"):
        assert Evaluator(net).backend == "torch"
    with pytest.raises(ValueError, match="float16"):
        Evaluator(net, backend="fused")


@needs_gpu
@pytest.mark.parametrize("name", [name for name in CHECKS if name != "a_race_is_noticed"])
def test_the_kernels_match_torch_on_a_gpu(name):
    if name in CASES:
        agrees(name, "cuda", size=70)
    else:
        CHECKS[name]("cuda")


@needs_gpu
@pytest.mark.parametrize("net", [RecurrentMLP(5, seed=0), CAI, CTRNN(5, seed=0), DTPN(5, seed=0)], ids=repr)
def test_auto_takes_the_kernel_on_a_gpu_and_never_waits_for_it(net):
    data = net.sample(300, torch.Generator().manual_seed(0)), normal(40, 50, net.inputs), normal(40, 50, net.outputs)
    evaluate, moved = Evaluator(net), [part.cuda() for part in data]
    evaluate(*moved)
    torch.cuda.set_sync_debug_mode("error")
    try:
        losses = evaluate(*moved)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert evaluate.backend == "fused"
    torch.testing.assert_close(losses.cpu(), Evaluator(net, backend="torch")(*data), rtol=1e-3, atol=1e-5)
