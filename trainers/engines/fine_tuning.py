"""Gradient updates that do no harm to a network from the hybrid trainer.

Its absent links are part of what evolved, so they stay absent. And its output weights may be large and nearly cancel,
so that a usual step would wreck it: the default rate is first cut until a step lowers the loss.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from tsnets.trainers.engines.gradient_rules import Objective, State

Rule = Callable[[State, Objective, float, Tensor | None], tuple[State, Tensor]]

_MARK = "_evolved_vector"
_NEAR = 0.5  # A vector further than this share of its length from the evolved one is another network.
_CUT, _MOST_CUTS = 0.25, 16


def mark_as_evolved(net: nn.Module, vector: Tensor) -> None:
    """Note on `net` the weights that it was given. Its copies keep the note, and its `state_dict` does not."""
    setattr(net, _MARK, vector.detach().cpu().clone())


def first_state(net: nn.Module, vectors: Tensor) -> State:
    """The state to start `[runs, parameters]` from. It has a `wiring` if any of them is an evolved network."""
    for module in net.modules():
        if (evolved := getattr(module, _MARK, None)) is not None and evolved.shape == vectors.shape[1:]:
            evolved = evolved.to(vectors)
            is_other = (vectors - evolved).norm(dim=1, keepdim=True) > _NEAR * evolved.norm()
            if not is_other.all():
                return {"vectors": vectors, "wiring": (is_other | (vectors != 0)).to(vectors)}
    return {"vectors": vectors}


def careful(rule: Rule, finds_pace: bool) -> Rule:
    """The same rule, within any `wiring` of the state and, if it `finds_pace`, at a pace that suits each run."""

    def update(state: State, objective: Objective, lr: float, decay: Tensor | None) -> tuple[State, Tensor]:
        if "wiring" not in state:
            return rule(state, objective, lr, decay)
        vectors, wiring = state["vectors"], state["wiring"]

        def within_wiring(vectors: Tensor) -> tuple[Tensor, Tensor]:
            losses, gradient = objective(vectors)
            return losses, gradient * wiring

        new, losses = rule(state, within_wiring, lr, decay)
        move, pace = new["vectors"] - vectors, state.get("pace", torch.ones_like(vectors[:, :1]))
        if finds_pace and "pace" not in state:
            for _ in range(_MOST_CUTS):
                helps = objective(vectors + pace * move)[0] <= losses
                if helps.is_cpu and helps.all():  # Looking would wait for a GPU, and further tries change nothing.
                    break
                pace = torch.where(helps[:, None], pace, _CUT * pace)
        return new | {"vectors": vectors + pace * move, "wiring": wiring, "pace": pace}, losses

    return update
