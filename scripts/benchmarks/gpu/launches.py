"""Count what a step would ask of a GPU: `python scripts/benchmarks/gpu/launches.py`. It needs none.

Meta tensors take the path of CUDA's. They have no numbers, so any attempt to read one, which would wait, is an error.
"""

import logging
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tsnets import CTRNN, DTPN, MLP, ClosedLoop, RecurrentMLP
from tsnets.population import Evaluator, to_vector
from tsnets.trainers import Backprop, Descent, Evolution, Search
from tsnets.trainers.registry import make_algorithm

INPUTS = 5
_SETTLING_STEPS = 2  # The first step also sets things up.
_ALLOCATIONS = ("empty", "new_empty", "_unsafe_view")


class Meter(TorchDispatchMode):
    """Counts, by name, the operators that would each launch a kernel, and the copies from the host that would wait."""

    def __init__(self) -> None:
        super().__init__()
        self.operators: Counter[str] = Counter()
        self.waits = 0
        self._literals = _Literals(self)

    @property
    def launches(self) -> int:
        return self.operators.total()

    def __enter__(self) -> "Meter":
        self._literals.__enter__()
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        self._literals.__exit__(*error)

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = operator(*args, **(kwargs or {})), operator._schema.name.partition("::")[2]
        if any(each.is_meta for each in _tensors(result)) and not (operator.is_view or name.startswith(_ALLOCATIONS)):
            self.operators[name] += 1
            is_upload = any(each.is_cpu and each.dim() for each in _tensors((args, kwargs)))
            self.waits += is_upload and not (kwargs or {}).get("non_blocking")
        return result


class _Literals(TorchFunctionMode):
    """Making a tensor from a list is an upload too, but torch shows no operator for it."""

    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self._meter = meter

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **(kwargs or {}))
        is_literal = function in (torch.tensor, Tensor.new_tensor) or (
            function is torch.as_tensor and not _tensors(args)
        )
        self._meter.waits += is_literal and result.is_meta
        return result


def _tensors(values: Any) -> list[Tensor]:
    return [each for each in tree_leaves(values) if isinstance(each, Tensor)]


def measured(work: Callable[[], Any]) -> Meter:
    for _ in range(_SETTLING_STEPS):
        work()
    with Meter() as meter:
        work()
    return meter


def data(steps: int, device: str = "meta") -> tuple[Tensor, Tensor]:
    return torch.zeros(1, steps, INPUTS, device=device), torch.zeros(1, steps, 1, device=device)


class Gru(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layer, self.head = nn.GRU(INPUTS, 8, batch_first=True), nn.Linear(8, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.layer(x)[0])


def descent(make: Callable[[], nn.Module], steps: int) -> Meter:
    return measured(partial(Descent(make().to("meta")).step, data(steps)))


def search(make: Callable[[], nn.Module], algorithm: str, steps: int, **settings: Any) -> Meter:
    net = make().to("meta")
    return measured(partial(Search(net, make_algorithm(algorithm, net, **settings)).step, data(steps)))


def closed_loop(steps: int) -> Meter:
    net = ClosedLoop(DTPN(INPUTS), 3).to("meta")
    return measured(partial(Evaluator(net).predict, to_vector(net)[None], data(steps)[0]))


class _OnMeta(SingleDeviceStrategy):
    def __init__(self) -> None:
        super().__init__("meta", _AnyDevice())

    def reduce(self, *_: Any, **__: Any) -> Tensor:
        """Lightning asks this for the length of the loader, and reads the answer."""
        return torch.tensor(1)

    def teardown(self) -> None:
        """There are no numbers to bring back to the CPU."""


class _AnyDevice(CPUAccelerator):
    def setup_device(self, device: torch.device) -> None:
        pass


class _Metering(Callback):
    """Measures each step, from the upload of its batch on."""

    def __init__(self) -> None:
        self.meter = Meter()

    def on_train_epoch_start(self, *_: Any) -> None:
        self.meter = Meter().__enter__()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.meter.__exit__(None, None, None)
        trainer.callback_metrics.clear()  # Lightning would copy them to the CPU at the end.


def in_lightning(make: Callable[[nn.Module], Any], steps: int) -> Meter:
    """The batch is on the device already."""
    metering = _Metering()
    trainer = Trainer(strategy=_OnMeta(), max_steps=_SETTLING_STEPS + 1, barebones=True, callbacks=metering)
    with warnings.catch_warnings(action="ignore"):
        trainer.fit(make(RecurrentMLP(INPUTS)), _OneBatch(data(steps)))
    return metering.meter


class _OneBatch:
    def __init__(self, batch: tuple[Tensor, Tensor]) -> None:
        self._batch = batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Any:
        return iter([self._batch])


_recurrent = partial(RecurrentMLP, INPUTS)
CASES: dict[str, Callable[[int], Meter]] = {
    "`Descent` by Adam, on a recurrent 5-5-1 network": partial(descent, _recurrent),
    "`Descent` by Adam, on an `MLP`": partial(descent, partial(MLP, INPUTS)),
    "`Descent` by Adam, on a `CTRNN`": partial(descent, partial(CTRNN, INPUTS)),
    "`Descent` by Adam, on an `nn.GRU`": partial(descent, Gru),
    "`Backprop` by Adam": partial(in_lightning, Backprop),
    "`Search` by DE, on a recurrent 5-5-1 network": partial(search, _recurrent, "de"),
    "`Search` by DE, on an `nn.GRU`": partial(search, Gru, "de"),
    "`Evolution` by DE": partial(in_lightning, lambda net: Evolution(net, make_algorithm("de", net))),
    "`Search` by PSO-EA": partial(search, _recurrent, "pso-ea"),
    "`Search` by CMA-ES": partial(search, _recurrent, "cma-es"),
    "`Search` by `DTPNGA`, at its `max_neurons`": partial(search, partial(DTPN, INPUTS, 4), "ga", max_neurons=4),
    "A `DTPN`'s forecast, 3 steps ahead": closed_loop,
}
"""Each maps the length of the series to what one step does."""


def main() -> None:
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    print("| One step | Launches, 100 time steps | 1,000 time steps | Waits |\n| --- | --- | --- | --- |")
    for name, case in CASES.items():
        short, long = case(100), case(1000)
        print(f"| {name} | {short.launches} | {long.launches} | {long.waits} |")


if __name__ == "__main__":
    main()
