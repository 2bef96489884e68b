"""The fitted member: ensembles of networks that forecast on their own outputs."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets.forecast.inputs.tensors import last
from tsnets.forecast.members.networks.packing import pack_network, unpack_network
from tsnets.forecast.members.recurrent.reading import Reading
from tsnets.forecast.members.recurrent.views import OWN_MOMENTS_FROM, View
from tsnets.networks import Network, Recurrence
from tsnets.networks.exporting import through_time
from tsnets.population.autograd import Differentiators, can_reach
from tsnets.population.plans import is_built_in, plan

_FEWEST_TO_TRIM = 3


class _Filling(nn.Module):
    """One step of an `Ensemble`, as a cell. A row holds the inputs, the variables, and the variables' two limits."""

    def __init__(self, net: Network) -> None:
        super().__init__()
        self.net = net

    def forward(self, row: Tensor, state: tuple[Tensor, Tensor]) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        (window, inner), count = state, self.net.outputs
        known, measured, low, high = row.split([row.shape[1] - 3 * count, count, count, count], 1)
        y, inner = self.net(torch.cat([known, window], 1)[:, None], inner)
        filled = torch.where(measured.isnan(), y[:, 0].maximum(low).minimum(high), measured)
        return filled, (torch.cat([window[:, count:], filled], 1), inner)


class Ensemble(nn.Module):
    """Networks of one shape, with the `share` of the forecast that they make together."""

    def __init__(self, net: Network, vectors: Tensor, share: float) -> None:
        super().__init__()
        self._shape = (copy.deepcopy(net).cpu(),)  # In a tuple, so that its unused weights are not this module's.
        self.vectors, self.share = nn.Parameter(vectors.detach().cpu().clone()), share
        self._cells: dict[int, Recurrence] = {}  # by the number of inputs that are known in advance

    @property
    def net(self) -> Network:
        return self._shape[0]

    def forward(self, variables: Tensor, inputs: Tensor, limits: Tensor) -> Tensor:
        """Put each network's own prediction wherever `[origins, time, variables]` is NaN after the first lag window.

        Returns:
            The first variable after that window, `[networks, origins, time - lags]`.
        """
        net, known, count = self.net, inputs.shape[2], variables.shape[2]
        lags = (net.inputs - known) // count
        variables, inputs, limits = (part.to(self.vectors.dtype) for part in (variables, inputs, limits))
        first_window = variables[:, :lags].flatten(1).expand(len(self.vectors), -1, -1)

        def unroll(weights: Any, rows: Tensor, state: Any) -> tuple[Tensor, Any]:
            window, inner = (first_window, None) if state is None else state
            filled = []
            for row in rows.unbind(1):
                x = torch.cat([row[:, :known].expand(len(window), -1, -1), window], 2)
                y, inner = net.unroll(weights, x.unsqueeze(2), inner)
                measured = row[:, known:]
                filled.append(torch.where(measured.isnan(), y[:, :, 0].maximum(limits[0]).minimum(limits[1]), measured))
                window = torch.cat([window[..., count:], filled[-1]], 2)
            return torch.stack(filled, 2), (window, inner)

        rows = torch.cat([inputs, variables], 2)[:, lags:]
        if not rows.is_cpu and (filled := self._in_kernel(rows, first_window[0], limits)) is not None:
            return filled[..., 0]
        return through_time(unroll, net.decode(self.vectors), rows, None)[0][..., 0]

    def _in_kernel(self, rows: Tensor, window: Tensor, limits: Tensor) -> Tensor | None:
        """The same loop in one launch, where there is a kernel for it. In torch it would take thousands."""
        net, vectors = self.net, self.vectors[None]
        if not (is_built_in(net) and can_reach(vectors, rows)):
            return None
        x = torch.cat([rows, limits.flatten().expand(*rows.shape[:2], -1)], 2)[None]
        known, units = rows.shape[2] - net.outputs, plan(net).state_length(vectors.shape[2])
        if known not in self._cells:
            first = torch.zeros(window.shape[1]), torch.zeros(units)
            self._cells[known] = Recurrence(_Filling(net), first, inputs=x.shape[3])
        kernel = Differentiators(self._cells[known], "auto").suiting(vectors, x)
        return None if kernel is None else kernel.run(vectors, x, pad(window, (0, units))[None, None])[0][0]


class Loop(nn.Module):
    """Forecasts `[origins, horizon]` from recent histories, both in the data's units. NaN is no opinion.

    Args:
        ensembles: Their shares add up to 1.
        reading: How they read the data.
        steps: The values that they read before an origin: a lag window, and a warm-up.
        limits: The least and the greatest of each variable that is read or fed back, `[2, variables]`.
        familiar: The range of the series outside which the rule is not trusted at all, `[2]`.
        description: What was fitted, in words.

    Attributes:
        curve: Pairs of a generation and the best fitness so far. A file does not keep it.
        lineage: What a refit inherits. Nor does it keep that.
    """

    limits: Tensor
    familiar: Tensor

    def __init__(
        self,
        ensembles: Sequence[Ensemble],
        reading: Reading,
        steps: int,
        limits: Tensor,
        familiar: Tensor,
        description: str,
    ) -> None:
        super().__init__()
        self.ensembles: Any = nn.ModuleList(ensembles)
        self.reading, self.steps, self.description = reading, steps, description
        self.register_buffer("limits", limits.cpu().double())
        self.register_buffer("familiar", familiar.cpu().double())
        self.curve: list[tuple[int, float]] = []
        self.lineage: Any = None

    @property
    def lookback(self) -> int:
        """The most values before an origin that a forecast depends on."""
        view = self.reading.view
        return max(self.steps + self.reading.input_lags, OWN_MOMENTS_FROM * (view.scale is None)) + view.differenced

    @property
    def networks(self) -> list[nn.Module]:
        """Copies of the networks, each with its own weights."""
        copies: list[nn.Module] = []
        for ensemble in self.ensembles:
            for vector in ensemble.vectors:
                net = copy.deepcopy(ensemble.net)
                net.load_vector(vector)
                copies.append(net)
        return copies

    def forward(self, history: Tensor, covariates: Tensor, horizon: int) -> Tensor:
        """Forecast from `[origins, time]`, which has NaN for gaps, and `[origins, time + horizon, covariates]`."""
        recent = last(self.reading.variables(history, covariates), self.steps)
        places = torch.arange(-self.steps, horizon, device=history.device) + history.shape[1]
        inputs = self.reading.inputs(covariates)[:, places.clamp(min=0)]
        unfamiliar = ((recent[..., 0] < self.familiar[0]) | (recent[..., 0] > self.familiar[1])).any(1, keepdim=True)
        recent = recent.maximum(self.limits[0]).minimum(self.limits[1])
        forecast = history.new_zeros(1)
        for ensemble in self.ensembles:
            lags = (ensemble.net.inputs - inputs.shape[2]) // recent.shape[2]
            variables = pad(_with_a_start(recent, lags), (0, 0, 0, horizon), value=math.nan)
            filled = ensemble(variables, inputs, self.limits).to(history) / self.reading.stretch[0]
            forecast = forecast + ensemble.share * trimmed_mean(self.reading.view.restore(history, filled, horizon))
        return forecast.masked_fill(unfamiliar, math.nan)

    def state(self) -> dict[str, Any]:
        """All that a forecast depends on, as primitives and arrays."""
        ensembles = [
            {"net": pack_network(each.net), "vectors": each.vectors.detach().cpu().numpy(), "share": each.share}
            for each in self.ensembles
        ]
        reading = asdict(self.reading) | {"stretch": list(self.reading.stretch)}
        ranges = {"limits": self.limits.cpu().numpy(), "familiar": self.familiar.cpu().numpy()}
        return {
            "ensembles": ensembles,
            "reading": reading,
            "steps": self.steps,
            "description": self.description,
        } | ranges

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None = None) -> Self:
        """Undo `state`. `module` is the user's own network, if a file could not describe it."""
        ensembles = []
        for saved in state["ensembles"]:
            vectors = torch.tensor(saved["vectors"])
            net: Any = unpack_network(saved["net"], module, vectors.dtype)
            ensembles.append(Ensemble(net, vectors, saved["share"]))
        saved = state["reading"]
        reading = Reading(View(**saved["view"]), saved["past"], saved["input_lags"], tuple(saved["stretch"]))
        limits, familiar = torch.tensor(state["limits"]), torch.tensor(state["familiar"])
        return cls(ensembles, reading, state["steps"], limits, familiar, state["description"])


def trimmed_mean(forecasts: Tensor) -> Tensor:
    """The mean over the first axis, without the highest and the lowest if enough are left."""
    if len(forecasts) < _FEWEST_TO_TRIM:
        return forecasts.mean(0)
    return (forecasts.sum(0) - forecasts.amax(0) - forecasts.amin(0)) / (len(forecasts) - 2)


def _with_a_start(recent: Tensor, lags: int) -> Tensor:
    """Give a value to the gaps that no network can fill: in the first lag window, and before the series began.

    Each takes the next measured value, as if the system had been at rest there.
    """
    time, missing = torch.arange(recent.shape[1], device=recent.device), recent[..., 0].isnan()
    candidates = (time >= time.unsqueeze(1)) & ~missing.unsqueeze(1)  # [origins, time, later time]
    following = torch.where(candidates, time, time[-1]).amin(2)
    unreachable = missing & ((time < lags) | (time < following[:, :1]))
    stand_ins = recent.gather(1, following.unsqueeze(2).expand_as(recent))
    return torch.where(unreachable.unsqueeze(2), torch.where(stand_ins.isnan(), 0, stand_ins), recent)
