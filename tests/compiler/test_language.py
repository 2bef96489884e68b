"""The CPU's language: its functions against NumPy's, its derivatives, and the folder that keeps its kernels."""

import math
import os
from array import array

import numpy as np
import pytest
import torch

from tsnets.compiler.cpu import elementary, storing
from tsnets.compiler.cpu.compiling import written
from tsnets.compiler.cpu.derivatives import with_slope
from tsnets.compiler.cpu.memory import Variable

FUNCTIONS = {
    "exp": (elementary.exp, np.exp),
    "log": (elementary.log, np.log),
    "sin": (elementary.sin, np.sin),
    "cos": (elementary.cos, np.cos),
    "logistic": (elementary.logistic, lambda x: 1 / (1 + np.exp(-x))),
    "slope": (lambda x: with_slope(lambda y: (-y).sqrt() + y.floor(), x)[1], lambda x: -0.5 / np.sqrt(-x)),
    "equality": (lambda x: (x == 1).select(x, (x != x).select(x.like(2), x.like(3))), None),
    "untracked": (lambda x: with_slope(lambda y: y * Variable(y).value, x)[1], None),
    "branch": (lambda x: x if x == 1 else -x, None),
}


def write(code, job, name):
    numbers = code.pointer(job[0], code.number)
    for chunk in code.chunks(job[1]):
        numbers[chunk] = FUNCTIONS[name][0](numbers[chunk])


def applied(name, values):
    values = values.clone()
    job = array("q", [values.data_ptr(), len(values)])
    written(write, values.dtype, 8, name)(job.buffer_info()[0])
    return values


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", [name for name, (_, exact) in FUNCTIONS.items() if exact])
def test_functions_are_accurate_from_the_tiny_to_the_huge(name, dtype):
    info, highest = torch.finfo(dtype), 5 if name in ("sin", "cos") else 37
    sizes = torch.cat([torch.logspace(-37, highest, 3000), torch.linspace(0, 80, 3000)]).to(dtype)
    specials = torch.tensor([math.inf, math.nan, info.tiny / 8, 1], dtype=dtype)
    values = torch.cat([sizes, -sizes, specials, -specials])
    with np.errstate(all="ignore"):
        expected = torch.from_numpy(FUNCTIONS[name][1](values.double().numpy())).to(dtype)
    tolerance = {"rtol": 10 * info.eps, "atol": 20 * info.tiny}
    torch.testing.assert_close(applied(name, values), expected, equal_nan=True, **tolerance)


def test_equality_is_computed_by_the_kernel_and_not_by_python():
    assert applied("equality", torch.tensor([1, math.nan, 5])).tolist() == [1, 2, 3]
    with pytest.raises(TypeError, match="known only when the kernel runs"):
        applied("branch", torch.ones(1))


def test_an_untracked_load_is_an_error_and_not_a_gradient_of_zero():
    with pytest.raises(ValueError, match="neither tracked nor declared constant"):
        applied("untracked", torch.ones(1))


def test_a_full_folder_loses_the_kernels_that_have_gone_unused_for_longest(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(storing, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        storing.keep(f"{name}.kernel", bytes(1000))
        os.utime(tmp_path / "tsnets" / f"{name}.kernel", (age, age))
    assert storing.read("a.kernel") == bytes(1000)
    storing.keep("d.kernel", bytes(1000))
    assert sorted(file.stem for file in (tmp_path / "tsnets").iterdir()) == ["a", "c", "d"]
