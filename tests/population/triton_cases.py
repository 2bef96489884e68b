"""The cases on which the GPU's kernels must match torch. Run as a module, under the interpreter, they use the CPU."""

import json
import math
import sys
import traceback
from contextlib import contextmanager, nullcontext
from functools import partial
from unittest import mock

import pytest
import torch
from torch import nn

from tests.compiler.random_cells import WIDTH, RandomCell
from tests.population.cases import normal, population
from tests.population.cells import Headed, Leaky, around
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, Recurrence, RecurrentMLP
from tsnets.compiler.gpu import interpreting, launching, scans
from tsnets.networks import Network, own_code
from tsnets.population.cells import with_step
from tsnets.population.gpu.backend import GpuBackend
from tsnets.population.losses import Loss

SINGLE, DOUBLE = torch.float32, torch.float64


def learnt_start():
    return Recurrence(Leaky(2, 3), nn.Parameter(torch.full((3,), 0.2)))


def random_cell(seed):
    return Recurrence(RandomCell(seed, count=3), torch.linspace(-1, 1, WIDTH), inputs=WIDTH)


# name: the network, the loss, the precision, and whether a program takes each individual however small it is
CASES = {
    "closed cell": (lambda: ClosedLoop(learnt_start(), 1, 1), "rmse", SINGLE, False),
    "several tiles": (learnt_start, "mse", SINGLE, False),
    "closed Elman": (lambda: ClosedLoop(Elman(3, [3], 2), 2, 2), "pinball", DOUBLE, True),
    "cell in programs": (learnt_start, "mse", DOUBLE, True),
    "mlp": (lambda: MLP(3, [5, 2], 2, activation="relu", output_activation="sigmoid"), "smape", SINGLE, False),
    "linear": (lambda: MLP(9, []), "mae", DOUBLE, True),
    "recurrent": (lambda: RecurrentMLP(2, [3, 2], gain=0.7), "direction", SINGLE, False),
    "in several chunks": (lambda: ClosedLoop(Elman(130, [9]), 1), "mse", DOUBLE, False),
    "masked": (lambda: MaskedMLP(4, 3), "rmse", SINGLE, False),
    "ctrnn": (lambda: CTRNN(2, 3, 2, capacity=5, connections=2, max_substeps=2), "mae", DOUBLE, False),
    "dtpn": (lambda: ClosedLoop(DTPN(2, 3), 1), "direction", DOUBLE, False),
    "lstm": (lambda: Headed(nn.LSTM(2, 5, batch_first=True)), "mse", SINGLE, False),
    **{f"random {seed}": (partial(random_cell, seed), "mse", DOUBLE, seed % 2 == 1) for seed in range(6)},
}
QUICK = ["closed cell", "several tiles", "closed Elman", "a_race_is_noticed", "keeps_nan_and_infinity"]


def agrees(name, device, size=1):
    """Two runs with their own data, NaN targets, a warm-up, a share with two sequences, and a tape in segments."""
    size = 37 if name == "several tiles" else size
    make, loss, dtype, in_programs = CASES[name]
    torch.manual_seed(0)
    net, loss, time = make().to(dtype), Loss(loss, 1, 0.8), 4
    is_built_in = isinstance(net, Network) and not net.wraps_own_code
    vectors = (population(net, 2, size, dtype=dtype) if is_built_in else around(net, 2, size)).requires_grad_()
    x = normal(2, 3, own_code.declared_inputs(net), time, seed=1, dtype=dtype).mT.requires_grad_()  # not contiguous
    run = partial(own_code.run, net) if not is_built_in else net.run
    y, last = run(vectors, x[:, None], None)
    target = normal(2, *y.shape[2:], seed=2, dtype=dtype)
    target[:, 0, 2] = math.nan
    losses, is_smooth = loss(y, target), loss.name != "direction"
    state, *adjoints = (normal(*each.shape, seed=n, dtype=dtype) for n, each in enumerate((last, y, last)))
    total = sum((a * b).sum() for a, b in zip(run(vectors, x[:, None], state.requires_grad_()), adjoints, strict=True))
    expected = [y, last, losses, *torch.autograd.grad(total, [vectors, x, state], materialize_grads=True)]
    expected += torch.autograd.grad(losses.sum(), vectors) if is_smooth else []

    kernel = GpuBackend(with_step(net, vectors, x), memory=2**20 if name == "several tiles" else 1)
    vectors, x, target, state, *adjoints = (each.detach().to(device) for each in (vectors, x, target, state, *adjoints))
    scans.written.cache_clear()
    registers = 0 if in_programs else scans._REGISTERS
    with mock.patch.object(launching, "_shares", lambda *_, **__: 2), mock.patch.object(scans, "_REGISTERS", registers):
        scored = kernel.score(vectors, x, target, loss, gradient=is_smooth)
        of_vectors, of_x, of_state = kernel.pull_back(vectors, x, state, adjoints, for_x=True)
        found = [*kernel.run(vectors, x, None), scored.losses, of_vectors, of_x.sum(1), of_state]
    found += [scored.gradient] if is_smooth else []
    assert losses.isfinite().all()
    tolerance = 1e-4 if dtype == SINGLE else 1e-7
    torch.testing.assert_close([each.cpu() for each in found], expected, rtol=tolerance, atol=tolerance / 10)


def predict(net, vector, x):
    return GpuBackend(with_step(net, vector, x[None]), 2**20).predict(vector.view(1, 1, -1), x[None]).flatten().cpu()


def tanh_is_accurate(device):
    for dtype, tolerance in [(SINGLE, 1e-6), (DOUBLE, 4e-15)]:
        slopes = torch.cat([torch.linspace(-9, 9, 61), torch.logspace(-12, 18, 43), torch.linspace(0.1, 0.6, 24)])
        vector = torch.cat([slopes, torch.zeros(128)]).to(device, dtype)
        y = predict(MLP(1, [], 128, output_activation="tanh"), vector, vector.new_ones(1, 1, 1))
        torch.testing.assert_close(y.double(), slopes.double().tanh(), rtol=tolerance, atol=0)


def keeps_nan_and_infinity(device):
    net, x = MLP(2, [1], activation="relu", output_activation="tanh"), torch.ones(1, 3, 2, device=device)
    assert predict(net, x.new_tensor([3e38, 3e38, 0, 1, 0]), x).tolist() == [1, 1, 1]
    assert predict(net, x.new_tensor([math.nan, 0, 0, 1, 0]), x).isnan().all()


def a_race_is_noticed(device):
    scans.written.cache_clear()
    net, x = MLP(1, [], 128), torch.ones(1, 1, 1, device=device)
    with mock.patch("tsnets.compiler.gpu.in_programs._BARRIER", "pass"), pytest.raises(Exception, match="barrier"):
        predict(net, x.new_ones(256), x)
    scans.written.cache_clear()


CHECKS = {name: partial(agrees, name) for name in CASES} | {
    check.__name__: check for check in (tanh_is_accurate, keeps_nan_and_infinity, a_race_is_noticed)
}


@contextmanager
def watching_for_races():
    """The interpreter runs a program's threads in step, and a GPU does not.

    So where threads share memory, a barrier must part each store from any other use of its address.
    """
    from triton.runtime.interpreter import interpreter_builder as builder

    loaded, stored = set(), set()

    def forget():
        loaded.clear()
        stored.clear()

    def watched(access, is_store):
        def checked(pointers, *others, **options):
            addresses = set(pointers.data[others[is_store].data.astype(bool).reshape(pointers.data.shape)].tolist())
            assert addresses.isdisjoint(stored | loaded if is_store else stored), "a barrier is missing"
            (stored if is_store else loaded).update(addresses)
            return access(pointers, *others, **options)

        return checked

    def launch(kernel, *arguments, plain=launching.launch):
        forget()
        watchers = {
            "create_masked_load": watched(builder.create_masked_load, False),
            "create_masked_store": watched(builder.create_masked_store, True),
            "create_barrier": forget,
        }
        with mock.patch.multiple(builder, **watchers) if kernel.lanes == 1 else nullcontext():
            plain(kernel, *arguments)

    with mock.patch.object(launching, "launch", launch):
        yield


if __name__ == "__main__":
    interpreting.switch_on()
    failures = {}
    for name in sys.argv[1:]:
        try:
            with watching_for_races():
                CHECKS[name]("cpu")
            failures[name] = None
        except Exception:
            failures[name] = traceback.format_exc()
    print(json.dumps(failures))
