"""Running a module on other weights without touching it.

`torch.func.functional_call` swaps the weights of the module itself while it runs, which another thread or a signal
handler would see, and it keeps whatever `forward` assigns. A twin is a throwaway copy that costs a few microseconds
for each submodule.
"""

import copy
from collections import OrderedDict
from collections.abc import Mapping
from types import MethodType
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from tsnets.networks.stock_layers import STAND_INS, StandIns

_BLANKS = {torch.zeros, torch.zeros_like, torch.empty, torch.empty_like, Tensor.new_zeros, Tensor.new_empty}


class Twin:
    """`module` is a copy of `net` that holds `weights` in place of the parameters of those names.

    Its other tensors have the device and precision of `like`. It is in evaluation mode; with `training`, only the
    layers that keep running statistics are. `replaced` maps the `id` of each of `net`'s tensors to what stands for it.
    """

    def __init__(self, net: nn.Module, weights: Mapping[str, Tensor], like: Tensor, training: bool) -> None:
        self._like, self._training = like, training
        self.replaced: dict[int, Any] = {
            id(own): weights[name] for name, own in net.named_parameters() if name in weights
        }
        self.module = self._copy(net)

    def active(self, batched: Tensor | None = None, stand_ins: StandIns | None = None) -> TorchFunctionMode:
        """The context in which to call `module`.

        Args:
            batched: Under `vmap`, any batched tensor.
            stand_ins: What to call in place of torch's recurrent operators; under `vmap`, by default their plain forms.
        """
        return _Redirect(self.replaced, batched, stand_ins or ({} if batched is None else STAND_INS))

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if id(value) in self.replaced:
            return self.replaced[id(value)]
        if kind in (dict, OrderedDict):
            return kind({key: self._copy(item) for key, item in value.items()}) if value else kind()
        if kind in (list, tuple, set):
            return kind(map(self._copy, value))
        if kind is MethodType and isinstance(value.__self__, nn.Module):
            return MethodType(value.__func__, self._copy(value.__self__))
        if isinstance(value, Tensor):
            return self.replaced.setdefault(id(value), self._copy_tensor(value))
        return self._copy_module(value) if isinstance(value, nn.Module) else value

    def _copy_tensor(self, tensor: Tensor) -> Tensor:
        """A frozen parameter is only read, but `forward` may write to a buffer."""
        dtype = self._like.dtype if tensor.is_floating_point() else tensor.dtype
        if tensor.is_meta and not self._like.is_meta:  # It has no numbers, and any will do for its shape's sake.
            return torch.ones(tensor.shape, dtype=dtype, device=self._like.device)
        return tensor.detach().to(self._like.device, dtype, copy=not isinstance(tensor, nn.Parameter))

    def _copy_module(self, module: Any) -> Any:
        if "_orig_mod" in module._modules:  # The wrapper of `torch.compile` is bound to the original.
            return self._copy(module._orig_mod)
        if isinstance(module, torch.jit.ScriptModule):
            return self._copy_script(module)
        twin = self.replaced[id(module)] = object.__new__(type(module))
        vars(twin).update(self._copy(vars(module)), training=self._trains(module), _compiled_call_impl=None)
        if isinstance(module, nn.RNNBase):  # On a GPU it would ask for the address of a batched tensor.
            vars(twin)["flatten_parameters"] = lambda: None
        return twin

    def _copy_script(self, script: nn.Module) -> nn.Module:
        twin = copy.deepcopy(script)
        for part, own in zip(twin.modules(), script.modules(), strict=True):
            part.training = self._trains(own)
            for name, tensor in [*own._parameters.items(), *own._buffers.items()]:
                setattr(part, name, self._copy(tensor))
        return twin

    def _trains(self, module: nn.Module) -> bool:
        return self._training and module.training and not hasattr(module, "running_mean")


class _Redirect(TorchFunctionMode):
    """Mends a twin's calls to torch.

    A closure or a helper object still refers to the original's tensors, which are `replaced`. Under `vmap`, of which
    `batched` is any batched tensor, a blank tensor is made for each individual, since the module may go on to fill it
    in place.
    """

    def __init__(self, replaced: dict[int, Any], batched: Tensor | None, stand_ins: StandIns) -> None:
        super().__init__()
        self._replaced, self._batched, self._stand_ins = replaced, batched, stand_ins

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        args = self._mend(args)
        kwargs = {name: self._mend(value) for name, value in kwargs.items()} if kwargs else {}
        result = self._stand_ins.get(func, func)(*args, **kwargs)
        if self._batched is not None and func in _BLANKS and result.is_floating_point():
            return self._batched.new_zeros(result.shape, dtype=result.dtype, device=result.device)
        return result

    def _mend(self, value: Any) -> Any:
        if type(value) in (tuple, list):
            return type(value)(map(self._mend, value))
        return self._replaced.get(id(value), value)
