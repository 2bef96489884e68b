"""The forecaster as a module for other projects: plain tensors in, deciles out."""

import copy
from typing import Any, Self

import torch
from torch import Tensor, nn

from tsnets.forecast.model.module import Combination
from tsnets.forecast.model.signature import Signature
from tsnets.networks.prior_fitted.layers import DECILES


class ForecasterModule(nn.Module):
    """Maps what `Forecaster.to_inputs` gives to deciles `[series, horizon, 9]`, in the data's units.

    Attributes:
        signature: Its `inputs` has the name, the shape and the meaning of each input, in order.
    """

    def __init__(self, combination: Combination, signature: Signature) -> None:
        super().__init__()
        self.combination, self.signature = copy.deepcopy(combination).cpu(), signature
        self.eval()

    def forward(
        self,
        history: Tensor,
        series: Tensor | None = None,
        third: Tensor | None = None,
        fourth: Tensor | None = None,
        fifth: Tensor | None = None,
        sixth: Tensor | None = None,
        seventh: Tensor | None = None,
        eighth: Tensor | None = None,
    ) -> Tensor:
        """Which inputs follow the second depends on the fit. As `*inputs`, `torch.export` would take them for one."""
        tensors = history, series, third, fourth, fifth, sixth, seventh, eighth
        given = self.signature.named([each for each in tensors if each is not None])
        precision = torch.float32 if history.device.type == "mps" else torch.float64
        forecast = self.combination(self.signature.batch(given, precision))
        deciles = forecast.support.counted(forecast.quantiles[..., DECILES])
        if "wanted" in given:
            deciles = deciles.gather(1, given["wanted"].long()[..., None].expand(-1, -1, deciles.shape[2]))
        return deciles.to(history.dtype if history.is_floating_point() else precision)

    def train(self, mode: bool = True) -> Self:
        """Running statistics stay as they were fitted, since the networks of an ensemble share one set in a file."""
        super().train(mode)
        for layer in self.modules():
            if getattr(layer, "track_running_stats", False):
                layer.eval()
        return self

    def extra_repr(self) -> str:
        return "\n".join(f"{name} {each.shape}: {each.meaning}" for name, each in self.signature.inputs.items())


def take_weights(combination: Combination, signature: Signature, module: Any) -> None:
    """Copy the weights of `module` into the combination that it was made from, all of them or none."""
    if not isinstance(module, ForecasterModule):
        raise ValueError(f"load_module takes a module that to_module gave, not a {type(module).__name__}")
    own, given = combination.state_dict(), module.combination.state_dict()
    shapes = [{name: tensor.shape for name, tensor in tensors.items()} for tensors in (own, given)]
    if module.signature != signature or shapes[0] != shapes[1] or not _same_tables(combination, module.combination):
        raise ValueError("the module comes from another fit: load it into the forecaster whose to_module gave it")
    if broken := [name for name, weight in module.combination.named_parameters() if not weight.isfinite().all()]:
        raise ValueError(f"the module's weights are not all finite, as {broken[0]} shows: its training has diverged")
    combination.load_state_dict({name: each for name, each in given.items() if not _is_cast(own[name], each)}, False)


def _same_tables(own: Combination, other: Combination) -> bool:
    """Whether the effects, which no training changes, are those of one fit."""
    return all(map(_is_cast, own.effects.buffers(), other.effects.buffers()))


def _is_cast(own: Tensor, other: Tensor) -> bool:
    """Whether `other` is only `own` in another precision, which would be no gain to take back."""
    return torch.allclose(own.to(other), other, rtol=torch.finfo(torch.float32).eps / 2, atol=0, equal_nan=True)
