"""Running the recurrent networks inside any model on the compiled kernel."""

from typing import Any, TypeVar

from torch import Tensor, nn

from tsnets.networks import Network
from tsnets.population.autograd import Differentiators, can_reach, is_being_compiled
from tsnets.population.cells import has_cell
from tsnets.population.layers import FUSED
from tsnets.population.plans import is_built_in

Model = TypeVar("Model", bound=nn.Module)


def fuse(model: Model, enabled: bool = True) -> Model:
    """Make every recurrent part of `model` run its time loop, forwards and backwards, in one compiled kernel.

    Those are the built-in networks, any `Recurrence` or `ClosedLoop`, and torch's `nn.RNN`, `nn.GRU` and `nn.LSTM`.
    The model is changed in place and returned. Its parameters, `state_dict` and hooks stay as they are, and gradients
    reach the weights, the inputs and the state. Under `vmap`, for second derivatives, and where wide layers make BLAS
    the faster, a part runs in torch as before.

    Args:
        model: Such a part, or any module that holds some.
        enabled: False undoes an earlier call.
    """
    if not isinstance(model, nn.Module):
        raise ValueError(f"model must be a torch.nn.Module, not a {type(model).__name__}")
    networks = [part for part in model.modules() if isinstance(part, Network) and (is_built_in(part) or has_cell(part))]
    layers = [(part, pair) for part in model.modules() for pair in FUSED.items() if type(part) in pair]
    if enabled and not (networks or layers):
        raise ValueError(
            f"the {type(model).__name__} holds no built-in network, Recurrence or recurrent layer of torch's, "
            "and a subclass of one has no kernel"
        )
    for net in networks:
        net._runner = run_fused if enabled else None
    for layer, (plain, fused) in layers:
        layer.__class__ = fused if enabled else plain
    return model


def run_fused(net: Network, x: Tensor, state: Any) -> tuple[Tensor, Any]:
    """`net(x, state)`. A pickled model refers to this function by its name."""
    if is_being_compiled():
        from tsnets.population import compiled_calls

        return compiled_calls.run(net, x, state)
    vector, flat = net.vector(), None if state is None else net._flat(state)
    if not _is_plain_call(vector, x, flat):
        return net._in_torch(x, state)
    net.check_input(x)
    vectors, data = vector[None, None], x[None]
    differentiator = Differentiators(net, "auto").suiting(vectors, data, training=True)
    if differentiator is None:
        return net._in_torch(x, state)
    y, last = differentiator.run(vectors, data, None if flat is None else flat[None, None])
    return y[0, 0], net._shaped(last[0, 0])


def _is_plain_call(vector: Tensor, x: Tensor, state: Tensor | None) -> bool:
    return can_reach(vector, x, state) and x.dim() == 3 and len(x) > 0 and (state is None or state.dim() == 2)
