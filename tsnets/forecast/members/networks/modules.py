"""Finding out what a user's own module takes and gives, and adapting it to sequences of rows."""

import copy

import torch
from torch import Tensor, nn

from tsnets.networks.own_code import declared_inputs
from tsnets.population.shapes import declares_window, output_of

_BATCH, _LENGTHS = 2, (3, 5)  # of the trial inputs. One length might happen to be that of another axis.


class Adapted(nn.Module):
    """Maps `[batch, time, inputs]` to `[batch, time, outputs]` with a module that takes each step on its own.

    A module that declares a window is given the row as `[context, columns]`. The row holds its covariates one after
    another and then its lags, which become the first column. Any other module is given the row as it is.
    """

    recurrent = False

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, x: Tensor) -> Tensor:
        rows = x.flatten(0, 1)
        if declares_window(self.module):
            rows = rows.unflatten(1, (-1, self.module.context)).roll(1, 1).mT.contiguous()
        return output_of(self.module, self.module(rows)).reshape(*x.shape[:2], -1)


def unwrapped(net: nn.Module) -> nn.Module:
    """The user's own module, if `net` only adapts it."""
    return net.module if isinstance(net, Adapted) else net


module_inputs = declared_inputs


def for_sequences(module: nn.Module, inputs: int) -> tuple[nn.Module, int]:
    """The module, adapted if it takes only rows, and how many outputs it gives."""
    try:
        return module, _outputs(module, inputs)
    except ValueError as failure:
        try:
            return Adapted(module), _outputs(Adapted(module), inputs)
        except ValueError:
            raise ValueError(
                f"the model must map [batch, time, {inputs}] to [batch, time, outputs], or [batch, {inputs}] to "
                f"[batch, outputs], or declare a window by the attributes context and horizon; but {failure}"
            ) from failure


def for_windows(module: nn.Module, context: int, columns: int, horizon: int) -> nn.Module:
    """The module, adapted, if it maps such windows to that many steps."""
    expected = f"the model must map [batch, {context}, {columns}] to [batch, {horizon}] or [batch, {horizon}, 1]"
    try:
        outputs = _outputs(Adapted(module), context * columns)
    except ValueError as failure:
        raise ValueError(f"{expected}, but {failure}") from failure
    if outputs != horizon:
        raise ValueError(f"{expected}, but it gives {outputs} values for a window")
    return Adapted(module)


def check_trainable(module: nn.Module) -> None:
    if next(module.parameters(), None) is None:
        raise ValueError(f"the model, a {type(module).__name__}, has no parameters to train")


@torch.no_grad()
def _outputs(module: nn.Module, inputs: int) -> int:
    """Run a copy on trial sequences."""
    trial = copy.deepcopy(module).eval()
    for length in _LENGTHS:
        x = next(trial.parameters()).new_zeros(_BATCH, length, inputs)
        try:
            result = trial(x)
        except (RuntimeError, ValueError, IndexError, AssertionError) as error:
            raise ValueError(f"it failed: {error}") from error
        y = result[0] if isinstance(result, tuple | list) else result
        if y.dim() != 3 or y.shape[:2] != x.shape[:2]:
            raise ValueError(f"it turned {list(x.shape)} into {list(y.shape)}")
    return int(y.shape[2])
