"""A network with the vectors that training gave it."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.forecast.members.base import TrainingRecord
from tsnets.forecast.members.networks.packing import pack_network, unpack_network
from tsnets.networks import Network
from tsnets.population import load_vector
from tsnets.population.shapes import output_of
from tsnets.population.vectors import complete, searched

_FEWEST_TO_TRIM = 5  # networks


class Trained(NamedTuple):
    """A network and its vectors `[ensembles, networks, parameters]`."""

    net: nn.Module
    vectors: Tensor
    record: TrainingRecord = TrainingRecord()

    def modules(self) -> list[nn.Module]:
        """A copy of the network for each vector."""
        copies = [copy.deepcopy(self.net).cpu().eval() for _ in self.vectors.flatten(0, 1)]
        for net, vector in zip(copies, self.vectors.flatten(0, 1), strict=True):
            load_vector(net, vector)
        return copies

    def state(self) -> dict[str, Any]:
        return {"network": pack_network(self.net), "vectors": self.vectors.numpy()}

    @staticmethod
    def from_state(state: Mapping[str, Any], module: nn.Module | None) -> "Trained":
        vectors = torch.tensor(state["vectors"])
        return Trained(unpack_network(state["network"], module, vectors.dtype), vectors)


def device_for(device: str, dtype: torch.dtype) -> str:
    """Apple's GPUs have no float64, which losses in the data's own units need."""
    return "cpu" if dtype == torch.float64 and torch.device(device).type == "mps" else device


def trimmed_mean(outputs: Tensor) -> Tensor:
    """Average `[ensembles, networks, ...]` without the highest and the lowest, where a failed search would be."""
    return outputs.sort(1).values[:, 1:-1].mean(1) if outputs.shape[1] >= _FEWEST_TO_TRIM else outputs.mean(1)


def _frozen_entries(net: nn.Module) -> Tensor | None:
    """Those of a whole vector that fine-tuning must leave alone, if there are any."""
    marks = torch.cat([torch.full((each.numel(),), not each.requires_grad) for each in net.parameters()])
    return marks if marks.any() else None


class Committee(nn.Module):
    """The networks of a `Trained` as one module, whose parameters are their weights.

    Built-in networks run together, from their vectors. A module of the user's runs as itself, one copy at a time.
    """

    is_frozen: Tensor | None

    def __init__(self, trained: Trained) -> None:
        super().__init__()
        net, self._shape = trained.net.cpu().eval(), trained.vectors.shape[:2]
        self._template = (net,)  # In a tuple, so that its own weights, which are not used, are no parameters here.
        if isinstance(net, Network):
            self.vectors = nn.Parameter(complete(net, trained.vectors.detach()).clone())
            self.register_buffer("is_frozen", _frozen_entries(net), persistent=False)
        else:
            self.copies = nn.ModuleList(trained.modules())

    def forward(self, x: Tensor, owner: Tensor) -> Tensor:
        """The outputs `[origins, networks, rows, outputs]` for `x`, `[origins, rows, inputs]`.

        `owner` is the ensemble of each origin.
        """
        (net,), (ensembles, size) = self._template, self._shape
        if isinstance(net, Network):
            x, frozen = x.to(self.vectors), self.is_frozen
            vectors = self.vectors if frozen is None else torch.where(frozen, self.vectors.detach(), self.vectors)
            if ensembles == 1:
                return net.run(vectors[0], x)[0].transpose(0, 1)
            return net.run(vectors[owner], x[:, None, None])[0][:, :, 0]
        x = x.to(next(self.copies.parameters()))

        def outputs(ensemble: int, rows: Tensor) -> Tensor:
            return torch.stack([output_of(each, each(rows)) for each in self.copies[ensemble * size :][:size]], 1)

        if ensembles == 1:
            return outputs(0, x)
        if torch.compiler.is_exporting() or x.is_meta:  # A graph cannot pick rows by their values.
            everyones = torch.stack([outputs(ensemble, x) for ensemble in range(ensembles)], 1)
            return everyones[torch.arange(x.shape[0], device=x.device), owner]
        places = owner.argsort(stable=True)
        numbers, counts = owner.unique(return_counts=True)
        parts = zip(numbers.clamp(min=0).tolist(), x[places].split(counts.tolist()), strict=True)
        return torch.cat([outputs(*each) for each in parts])[places.argsort()]

    def trained(self) -> Trained:
        """The weights as they are now."""
        (net,) = self._template
        if isinstance(net, Network):
            return Trained(net, self.vectors.detach().cpu())
        names = searched(net)
        weights = [[each.get_parameter(name).detach().flatten() for name in names] for each in self.copies]
        return Trained(net, torch.stack(list(map(torch.cat, weights))).unflatten(0, self._shape).cpu())
