"""Counting the weights that a network uses, for whole populations at once."""

import torch
from torch import Tensor


def weights_in_use(
    weight: Tensor, feedback: Tensor | None, bias: Tensor, heard: Tensor, listens: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Count the weights and biases of a group of neurons that are not zero and have a path to an output.

    Args:
        weight: `[..., neurons, sources]`.
        feedback: The weights among the neurons, `[..., to, from]`, if there are any.
        bias: `[..., neurons]`.
        heard: Marks the neurons that are outputs, or that something beyond the group reads.
        listens: Marks the neurons that their weights have any effect on; by default all.

    Returns:
        The counts `[...]`, and marks for the sources that are read, `[..., sources]`.
    """
    listens = torch.ones_like(bias, dtype=torch.bool) if listens is None else listens
    terms = (weight != 0).sum(-1) + (bias != 0)
    if feedback is not None:
        terms = terms + (feedback != 0).sum(-1)
        heard = (heard.unsqueeze(-1) & _paths((feedback != 0) & listens.unsqueeze(-1))).any(-2)
    counted = heard & listens
    return (terms * counted).sum(-1), ((weight != 0) & counted.unsqueeze(-1)).any(-2)


def _paths(links: Tensor) -> Tensor:
    """Whether each neuron depends on each other, `[..., to, from]`. Every squaring doubles the longest path found."""
    neurons = links.shape[-1]
    paths = links.float() + torch.eye(neurons, device=links.device)
    for _ in range((neurons - 1).bit_length()):
        paths = (paths @ paths).clamp_(max=1)
    return paths > 0
