"""Compiling the time step of a user's network, and knowing when the result may stand in for torch."""

import copy
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.weak import WeakIdKeyDictionary

from tsnets.compiler.capture import UnknownOperatorError, UnsupportedError, capture
from tsnets.compiler.fingerprints import fingerprint
from tsnets.compiler.programs import MissingInputError, cut_out
from tsnets.compiler.steps import Step
from tsnets.networks import ClosedLoop, Network, Recurrence, own_code, stepwise
from tsnets.networks.stock_layers import STAND_INS
from tsnets.networks.twins import Twin
from tsnets.population import trials
from tsnets.population.backends import is_hooked, obstacle_of_device
from tsnets.population.plans import Plan, is_built_in, open_loop
from tsnets.population.plans import plan as plan_of_built_in

_VERSIONS_KEPT = 4  # A module goes back and forth between a few, as it does between training and evaluation.
_SHORTEST_TRIAL = 5  # On fewer steps, a module that looks along time could pass for one that does not.


def has_cell(net: nn.Module) -> bool:
    """Whether `net` may be a time loop around a user's code. Only compiling it can tell for sure."""
    if not isinstance(net, Network):
        return any(isinstance(part, nn.RNNBase) for part in net.modules())
    if type(net) is ClosedLoop:
        return not isinstance(net.net, Network) or has_cell(net.net)
    return isinstance(net, Recurrence) and type(net).forward is Network.forward


class Cell:
    """Gives the plan of a network whose step is traced, as it is at the time of each call.

    That is one that `has_cell` or, on a GPU, a built-in one.

    Args:
        net: The network.
        backend: `fused` raises if it cannot be compiled. `auto` warns, once for each network and cause.
    """

    def __init__(self, net: nn.Module, backend: str) -> None:
        self._net, self._open, self._backend = net, open_loop(net), backend
        self.is_users = not is_built_in(net)
        self._history: _History = _histories.setdefault(self._open, _History())

    def applies(self, like: Tensor) -> bool:
        """Whether the step is traced for this device. The CPU has steps of its own for the built-in networks."""
        return self.is_users or not like.is_cpu

    @property
    def has_warned(self) -> bool:
        return bool(self._history.warnings)

    def version(self) -> "_Version | None":
        """The same object while the cell computes the same; or `None` while it has hooks, which torch must call."""
        if any(map(is_hooked, self._net.modules())):
            return None
        return self._history.version_of(self._open)

    def plan(
        self, like: Tensor, x: Tensor | None = None, *, training: bool = False, trial: trials.Trial | None = None
    ) -> Plan | None:
        """The plan for vectors `like` these, or `None` if torch must run.

        Args:
            like: Gives the device and the precision.
            x: The data, `[runs, batch, time, inputs]`; by default the inputs that the network seems to take.
            training: Whether the parts of the network that are in training mode should act so.
            trial: Compares the kernel that is about to be used with torch. It is made once.
        """
        if (version := self.version()) is None:
            return None
        try:
            if obstacle := obstacle_of_device(like.device, like.dtype):
                raise UnsupportedError(f"the kernel {obstacle}")
            plan = self._plan(version, like, x, training)
            if trial is not None and not like.is_meta:
                key = trial, plan.step, plan.lags, like.device
                version.find(key, self._open, partial(trials.hold, trial, plan, like, training))
        except UnsupportedError as cause:
            self._report(cause)
            return None
        return plan

    def _plan(self, version: "_Version", like: Tensor, x: Tensor | None, training: bool) -> Plan:
        net, dtype = self._open, like.dtype
        if x is not None and x.dim() != 4:
            raise UnsupportedError("it is given rows, and not sequences")
        columns = version.find("inputs", net, partial(_inputs, net)) if x is None else x.shape[-1]
        shape = None
        if not isinstance(net, Network):
            for length in {_SHORTEST_TRIAL, _SHORTEST_TRIAL if x is None else x.shape[2]}:
                shape = version.find((dtype, columns, length), net, partial(_step_shape, net, dtype, columns, length))
        if not self.is_users:
            is_whole = x is not None and net.takes(like.shape[-1])  # A DTPN's vectors may have outgrown its own.
            genes = like.shape[-1] if is_whole else sum(each.numel() for each in net.parameters())
            step = version.find((dtype, genes), net, partial(_of_built_in, net, dtype, genes))
            return plan_of_built_in(self._net)._replace(step=step)
        training = training and net.training
        step = version.find(("step", dtype, columns, training), net, partial(_captured, net, dtype, columns, training))
        plan = Plan("cell", net, columns, step.outputs, True, (), step=step, drops_last_axis=shape == ())
        if isinstance(self._net, ClosedLoop):
            return plan._replace(free_steps=self._net.steps, lags=self._net.lags_among(columns), drops_last_axis=False)
        return plan

    def _report(self, cause: UnsupportedError) -> None:
        """A plain module need not have been meant as a cell, so only a gap in the compiler is worth a warning."""
        name = type(getattr(self._open, "cell", self._open)).__name__
        message = f"the {name} cannot be compiled: {cause}"
        if self._backend == "fused":
            raise ValueError(f'{message}. Use backend="auto" or "torch"') from None
        is_news = isinstance(self._net, Network) or isinstance(cause, UnknownOperatorError | trials.MismatchError)
        if is_news and message not in self._history.warnings:
            self._history.warnings.add(message)
            advice = 'It runs in torch instead, which is far slower; backend="torch" chooses that without this warning'
            warnings.warn(f"{message}. {advice}", stacklevel=3)


def with_step(net: nn.Module, vectors: Tensor, x: Tensor) -> Plan:
    """The plan that a GPU would be given for these tensors, wherever they are. It has had no trial."""
    return Cell(net, "fused").plan(vectors, x)  # type: ignore[return-value]


class _Version:
    """What has been found out about a module while it had one fingerprint."""

    def __init__(self, marks: list[Any]) -> None:
        self.marks = marks
        self._found: dict[Hashable, Any] = {}

    def find(self, key: Hashable, net: nn.Module, work: Callable[[], Any]) -> Any:
        """What `work` gives or raises, which is found out only once."""
        if key not in self._found:
            try:
                self._found[key] = _undisturbed(work)
            except UnsupportedError as cause:
                self._found[key] = copy.copy(cause)  # without its traceback, which would keep the module alive
            self.marks = fingerprint(net)  # The module has run, and may have written to a list of its author's.
        if isinstance(found := self._found[key], UnsupportedError):
            raise copy.copy(found)
        return found


class _History:
    def __init__(self) -> None:
        self.warnings: set[str] = set()
        self._versions: list[_Version] = []

    def version_of(self, net: nn.Module) -> _Version:
        marks = fingerprint(net)
        for version in self._versions:
            if version.marks == marks:
                return version
        self._versions = [version := _Version(marks), *self._versions[: _VERSIONS_KEPT - 1]]
        return version

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of whatever holds this finds everything out again."""
        return _History, ()


_histories: Any = WeakIdKeyDictionary()


def _undisturbed(work: Callable[[], Any]) -> Any:
    """Do the work on a new thread, which has none of the caller's modes: inference, autocast, `vmap` and the like."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(work).result()
    finally:
        pool.shutdown(wait=False)


def _inputs(net: nn.Module) -> int:
    if isinstance(net, Network):
        return net.inputs
    try:
        return own_code.tried(net, lambda twin, x: twin(x[:, None].repeat(1, _SHORTEST_TRIAL, 1)))[0]
    except ValueError as error:
        raise UnsupportedError(str(error)) from error


def _step_shape(net: nn.Module, dtype: torch.dtype, columns: int, length: int) -> tuple[int, ...]:
    shape = stepwise.step_shape(net, torch.empty(0, dtype=dtype, device="cpu"), columns, length)
    if shape is None:
        raise UnsupportedError(
            "apart from its recurrent layers, it does not act on each step of [batch, time, inputs] alone"
        )
    return shape


def _of_built_in(net: Network, dtype: torch.dtype, genes: int) -> Step:
    """From the network's own `decode` and `unroll`."""

    def one_step(parameters: Tensor, x: Tensor, state: Tensor | None) -> dict[str, Tensor]:
        y, last = net.unroll(net.decode(parameters), x[:, None], state)
        return {"next_state": last, "outputs": y[:, 0], "first_state": torch.zeros_like(last)}

    ones = partial(torch.ones, dtype=dtype, device="cpu")
    return _step(one_step, ones(genes), ones(1, net.inputs), ones(1, plan_of_built_in(net).state_length(genes)))


def _captured(net: Any, dtype: torch.dtype, columns: int, training: bool) -> Step:
    """The step is recorded for two sequences, and one is kept. It then shows if that depends on the other."""
    if training and any(part.training and hasattr(part, "running_mean") for part in net.modules()):
        raise UnsupportedError("it keeps running statistics while it trains")

    def one_step(parameters: Tensor, x: Tensor, state: Tensor | None) -> dict[str, Tensor]:
        twin = Twin(net, own_code.named(net, parameters), parameters, training)
        with twin.active(stand_ins=STAND_INS):
            y, last, first = own_code.with_states(twin.module, x[:, None], state)
        return {"next_state": last, "outputs": y[:, 0], "first_state": first}

    ones = partial(torch.ones, dtype=dtype, device="cpu")
    parameters, x = ones(sum(each.numel() for each in net.parameters())), ones(2, columns)
    try:
        with torch.random.fork_rng(devices=[]):
            state = ones(one_step(parameters, x, None)["first_state"].shape)
    except stepwise.FAULTS as error:
        raise ValueError(
            f"the {type(getattr(net, 'cell', net)).__name__} fails on x with {columns} columns: {error}"
        ) from error
    return _step(one_step, parameters, x, state)


def _step(one_step: Callable[..., dict[str, Tensor]], parameters: Tensor, x: Tensor, state: Tensor) -> Step:
    """What `one_step` does to the first sequence."""
    graph, results = capture(one_step, {"parameters": parameters, "inputs": x, "state": state})
    inputs = {name: each if name == "parameters" else each[0] for name, each in graph.inputs.items()}
    try:
        return Step(cut_out(graph, inputs, {name: each.elements[0] for name, each in results.items()}))
    except MissingInputError:
        raise UnsupportedError("it mixes the sequences of a batch") from None
