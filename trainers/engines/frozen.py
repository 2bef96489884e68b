"""Parameters that require no gradient are frozen, and no engine changes them."""

from collections.abc import Iterator
from contextlib import contextmanager

from torch import Tensor, nn


def refuse_frozen(net: nn.Module, vector: Tensor | None = None) -> None:
    """Refuse to train a network that is all frozen, or to load a `vector` that would overwrite its frozen part."""
    parameters = list(net.parameters())
    trainable = [parameter for parameter in parameters if parameter.requires_grad]
    if len(trainable) == len(parameters):
        return
    if not trainable:
        raise ValueError(
            f"every parameter of the {type(net).__name__} is frozen, so there is nothing to train: "
            "call requires_grad_(True) on those that may change"
        )
    if vector is not None and len(vector) == sum(parameter.numel() for parameter in parameters):
        raise ValueError(
            f"the vectors hold frozen parameters of the {type(net).__name__}: "
            "freeze them before the training is set up, and leave them out of any center"
        )


@contextmanager
def thawed_if_all_frozen(net: nn.Module) -> Iterator[None]:
    """Let an engine be built for a frozen network that is only to be run and scored."""
    all_frozen = not any(parameter.requires_grad for parameter in net.parameters())
    thawed = [parameter for parameter in net.parameters() if all_frozen and parameter.is_floating_point()]
    for parameter in thawed:
        parameter.requires_grad_(True)
    try:
        yield
    finally:
        for parameter in thawed:
            parameter.requires_grad_(False)
