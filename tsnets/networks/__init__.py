"""The networks: plain `nn.Module`s whose maths also runs on whole populations of parameter vectors."""

from collections.abc import Mapping
from typing import Any

from tsnets._checks import one_of
from tsnets.networks.closed_loop import ClosedLoop
from tsnets.networks.ctrnn import CTRNN
from tsnets.networks.drawing import draw_network
from tsnets.networks.dtpn import DTPN
from tsnets.networks.elman import Elman
from tsnets.networks.equations import to_equations
from tsnets.networks.masked_mlp import MaskedMLP
from tsnets.networks.mlp import MLP
from tsnets.networks.network import Network
from tsnets.networks.prior_fitted import PriorFitted
from tsnets.networks.recurrence import Recurrence
from tsnets.networks.recurrent_mlp import RecurrentMLP
from tsnets.networks.window_mlp import WindowMLP

__all__ = [
    "CTRNN",
    "DTPN",
    "MLP",
    "ClosedLoop",
    "Elman",
    "MaskedMLP",
    "Network",
    "PriorFitted",
    "Recurrence",
    "RecurrentMLP",
    "WindowMLP",
    "build",
    "draw_network",
    "to_equations",
]

BUILT_IN: dict[str, type[Network]] = {
    kind.__name__: kind for kind in (MLP, RecurrentMLP, Elman, MaskedMLP, CTRNN, DTPN, ClosedLoop)
}


_DESCRIBABLE: dict[str, Any] = {**BUILT_IN, "WindowMLP": WindowMLP, "PriorFitted": PriorFitted}


def is_describable(net: Any) -> bool:
    """Whether `build` can make `net` again from its `config`. It cannot for a subclass, whose code is the user's."""
    return type(net) in _DESCRIBABLE.values() and (not isinstance(net, ClosedLoop) or is_describable(net.net))


def build(config: Mapping[str, Any]) -> Any:
    """Make a network of the shape that `Network.config` described, ready for its weights to be loaded.

    Args:
        config: What `config()` returned.
    """
    settings = dict(config)
    kind = _DESCRIBABLE[one_of("kind of network", settings.pop("kind", None), _DESCRIBABLE)]
    if kind is ClosedLoop:
        settings["net"] = build(settings["net"])
    else:
        settings.setdefault("seed", 0)
    return kind(**settings)
