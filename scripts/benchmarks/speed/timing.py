"""Racing contenders, and the data they share."""

import ctypes
import gc
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets.datasets import lag_windows, mackey_glass

Work = Callable[[], Any]
ROUNDS = 5
SECONDS_IN_A_ROUND = 0.2


def series(lags: int, steps: int) -> tuple[Tensor, Tensor]:
    """One sequence of the standardised Mackey-Glass series, as x and target."""
    values = mackey_glass(steps + lags)
    x, target = lag_windows((values - values.mean()) / values.std(), lags)
    return x.contiguous(), target.contiguous()


def normal(*shape: int) -> Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def settle_threads() -> None:
    """Keep torch's threads busy for a while: the system may start them all on one core, and be slow to spread them."""
    values, end = torch.zeros(2**20), time.perf_counter() + 1.5
    while time.perf_counter() < end:
        values.tanh_()


def warm_seconds(work: Work) -> float:
    """The median time of as many calls as fill a round."""
    time.sleep(0.05)  # Lets the last contender's threads stop spinning.
    times = [seconds(work)]
    while sum(times) < SECONDS_IN_A_ROUND:
        times.append(seconds(work))
    return statistics.median(times)


def measure(work: Work) -> tuple[float, float]:
    """The warm time, and how many megabytes the calls raise the resident memory of this process, on Linux."""

    def status(field: str) -> int:
        return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = status("VmRSS")
    return warm_seconds(work), (status("VmHWM") - before) / 1024


def agree(ours: Any, theirs: Any, share: float = 1.0) -> None:
    """Stop unless at least `share` of the losses match to 1e-4."""
    matched = np.isclose(np.asarray(ours).ravel(), np.asarray(theirs).ravel(), rtol=1e-4, atol=0).mean()
    if matched < share:
        raise SystemExit(f"only {matched:.1%} of the losses agree")


def race(title: str, contenders: Mapping[str, Work], *, rounds: int = ROUNDS, matching: float | None = 1.0) -> None:
    """Print how each contender compares with the first. Each returns losses, of which the share `matching` must agree.

    Whole searches draw different random numbers, so they pass `None`, and the mean losses are there to be compared.
    Contenders take turns in each round, and a ratio is the median over the rounds.
    """
    results: dict[str, Any] = {}
    cold = {name: seconds(lambda n=name, w=work: results.update({n: w()})) for name, work in contenders.items()}
    ours = next(iter(contenders))
    if matching is not None:
        for result in results.values():
            agree(results[ours], result, matching)
    settle_threads()
    first = {name: measure(work) for name, work in contenders.items()}
    memory, times = {name: first[name][1] for name in first}, [{name: first[name][0] for name in first}]
    times += [{name: warm_seconds(work) for name, work in contenders.items()} for _ in range(rounds - 1)]
    print(
        f"\n{title}\n\n| Contender | Warm, ms | Ratio | First call, s | Extra memory, MB | Mean loss |\n{'| --- ' * 6}|"
    )
    for name in contenders:
        warm = statistics.median(each[name] for each in times)
        ratio = statistics.median(each[name] / each[ours] for each in times)
        loss = np.asarray(results[name]).mean()
        print(
            f"| {name} | {1e3 * warm:.5g} | {ratio:.1f} | {cold[name]:.2f} | {memory[name]:.0f} | {loss:.4g} |",
            flush=True,
        )
