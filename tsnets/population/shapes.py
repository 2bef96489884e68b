"""The shapes of data that a module may take, and the one shape in which all are scored.

A sequence model maps `[batch, time, inputs]` to `[batch, time, outputs]`. Another module may map such a window to a
horizon of any length, or rows `[batch, inputs]` to rows. A module is always given `x` as it came. Targets and
predictions are scored as `[batch, steps, outputs]`: a row is one step, and a horizon `[batch, steps]` has one output.
"""

from torch import Tensor, nn

from tsnets.networks import Network


def uncompiled(net: nn.Module) -> nn.Module:
    """The module inside the wrapper of `torch.compile`, whose own kernels could not run a population; or else `net`."""
    return getattr(net, "_orig_mod", net)


def declares_window(net: nn.Module) -> bool:
    """Whether `net` says, by the attributes `context` and `horizon`, that it maps a window to a horizon."""
    return all(isinstance(getattr(net, name, None), int) for name in ("context", "horizon"))


def as_input(net: nn.Module, x: Tensor) -> Tensor:
    """Return `x` as `net` takes it. A built-in feedforward network takes each row as a sequence of one step."""
    if isinstance(net, Network):
        x = x.unsqueeze(1) if x.dim() == 2 and not net.recurrent and not declares_window(net) else x
        net.check_input(x)
    if x.dim() < 2 or x.numel() == 0:
        raise ValueError(f"x must be [batch, time, inputs] or [batch, inputs], and not empty, not {list(x.shape)}")
    return x


def as_target(net: nn.Module, x: Tensor, target: Tensor, steps_needed: int = 1) -> Tensor:
    """Return `target` as `[..., batch, steps, outputs]`, if it goes with `x` and has `steps_needed` steps."""
    rows, given = x.dim() == 2, list(target.shape)
    step_for_step = isinstance(net, Network) and not declares_window(net) and not rows
    if target.dim() in (1, 2) and target.numel() and not step_for_step:
        target = target.reshape(len(target), 1, -1) if rows else target.reshape(len(target), -1, 1)
    fits = target.dim() >= 3 and target.shape[-3] == x.shape[0 if rows else -3]
    if not fits or (step_for_step and target.shape[-2] != x.shape[-2]):
        expected = "[batch, outputs]" if rows else "[batch, time, outputs]"
        raise ValueError(f"target must be {expected} to go with x {list(x.shape)}, not {given}")
    if target.shape[-2] < steps_needed:
        raise ValueError(f"this loss and warmup need {steps_needed} time steps, but there are {target.shape[-2]}")
    return target


def shaped_like(prediction: Tensor, target: Tensor) -> Tensor:
    """Return `[runs, population, batch, ...]` with the steps of `target`, which is `[runs, batch, steps, outputs]`.

    Only axes of length one are added or moved, so nothing is ever broadcast against the target.
    """
    own, wanted = prediction.shape[2:], target.shape[1:]
    if len(own) == 3 and own[:2] == wanted[:2]:
        return prediction
    if own[0] == wanted[0]:
        if [size for size in own[1:] if size > 1] == [size for size in wanted[1:] if size > 1]:
            return prediction.reshape(prediction.shape[:2] + wanted)
        if len(own) < 3 and wanted[1] == 1:  # Rows, for a loss whose target has further columns.
            return prediction.reshape(*prediction.shape[:3], 1, -1)
    raise ValueError(f"the module's output {list(own)} does not go with the target {list(wanted)}")


def output_of(net: nn.Module, result: object) -> Tensor:
    """Return what `net` returned or, of several things, the first."""
    y = result[0] if isinstance(result, tuple | list) else result
    if not isinstance(y, Tensor) or not 1 <= y.dim() <= 3:
        found = list(y.shape) if isinstance(y, Tensor) else f"a {type(y).__name__}"
        raise ValueError(f"the {type(net).__name__} must return [batch, time, outputs] or rows, not {found}")
    return y
