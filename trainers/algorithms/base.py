"""The ask/tell base of every search algorithm."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from tsnets._checks import known_format, whole
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import keep_best, pick, ranked, renewed
from tsnets.trainers.algorithms.operators.spares import Spares
from tsnets.trainers.algorithms.space import Bounds, PerParameter, Space

FORMAT = 1


Tensors = dict[str, Tensor]
"""Named tensors, each with the runs on its first axis."""


class _State(NamedTuple):
    seed: int
    generation: int
    tensors: Tensors


class Algorithm(ABC):
    """A minimiser of a function of flat vectors, which makes several independent searches (runs) at once.

    Call `start`, then `ask` and `tell` in turn. The first population is the center and `population - 1` vectors within
    `spread` of it in every coordinate.

    A subclass writes `_begin`, `_propose` and `_update` as pure functions. They take all their random numbers from the
    `Draws` they are given and never change an argument in place, so that `state_dict` is whole at every instant, even
    inside a signal handler. The losses they see are finite or plus infinity. Their `state` holds what they last
    returned, and also `best` and `best_loss`. What `_propose` returns is brought within the bounds before `ask` and
    `_update` see it.

    Args:
        population: Vectors that each run scores in a generation.
        spread: Half the width of the first population: one number, or one for each parameter.
        least: The smallest population that the algorithm works with.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    max_values = 2**28
    """The most numbers that the populations of all runs may hold (1 GiB of float32). Assign to it to allow more."""

    bounds: Sequence[Any] | None = None
    """`[low, high]` as numbers or lists, if bounds were given."""

    _survivors: ClassVar[dict[str, str]] = {"vectors": "losses"}
    """The names in the state of vectors whose losses are remembered, and of those losses, for `rescore`."""

    _takes_float64: ClassVar[bool] = False
    """Whether `_begin` and `_update` can take losses more precise than the vectors. If not, theirs are rounded."""

    def __init__(self, population: int, *, spread: PerParameter, least: int = 2, bounds: Bounds | None = None) -> None:
        self.population = whole("population", population, least)
        self._space = Space(spread, bounds)
        if bounds is not None:
            self.bounds = self._space.bounds
        self._state = _State(seed=0, generation=0, tensors={})
        self._asked: tuple[_State, Tensors] | None = None

    @property
    def spread(self) -> Any:
        """Half the width of the first population: a number, or a list with one for each parameter."""
        return self._space.spread

    @spread.setter
    def spread(self, spread: PerParameter) -> None:
        self._space = Space(spread, self._space.bounds)

    def start(self, center: Tensor, runs: int | None = None, seed: int = 0) -> None:
        """Begin afresh.

        Args:
            center: What the first population is drawn around: `[parameters]`, or `[runs, parameters]` to give each run
                its own. Or the first population itself, `[runs, population, parameters]`. It gives the dtype and the
                device, and is moved to the nearest point within any bounds.
            runs: Independent searches; by default as many as `center` has. One center or population serves them all.
            seed: Fixes the search.
        """
        given = _as_rows(center)
        runs = len(given) if runs is None else whole("runs", runs)
        if len(given) not in (1, runs):
            raise ValueError(f"center has {len(given)} rows, but runs is {runs}")
        if given.ndim == 3 and given.shape[1] != self.population:
            raise ValueError(f"the first population has {given.shape[1]} vectors, but population is {self.population}")
        self._check_size(runs, given.shape[-1])
        given = self._space.clipped(given).expand(runs, *given.shape[1:]).clone(memory_format=torch.contiguous_format)
        tensors = {"best": given} if given.ndim == 2 else {"best": given[:, 0].clone(), "first_population": given}
        tensors["best_loss"] = given.new_full((runs,), math.inf)
        self._state = _State(whole("seed", seed, 0), 0, tensors)

    def ask(self) -> Tensor:
        """Return the vectors to score, `[runs, population, parameters]`, the same until `tell`. Do not edit them."""
        return self._proposal(self._started())["vectors"]

    def tell(self, losses: Tensor) -> None:
        """Finish a generation.

        Args:
            losses: Those of `ask()`, `[runs, population]`. NaN and both infinities rank last. Losses that are more
                precise than the vectors stay so.
        """
        state = self._started()
        proposal = self._proposal(state)
        vectors = proposal["vectors"]
        losses = self._read_losses(losses, vectors)
        if state.generation == 0:
            tensors = self._begin(vectors, self._shown(losses, vectors), Draws((state.seed, "begin"), vectors))
        else:
            tensors = self._update(state.tensors, proposal, self._shown(losses, vectors))
        held = self.widen(state.tensors["best"], vectors.shape[2])
        best, best_loss = keep_best(vectors, _first_objective(losses), held, state.tensors["best_loss"])
        tensors = tensors | {"best": best, "best_loss": best_loss}
        self._state = _State(state.seed, state.generation + 1, tensors)  # The one step that commits the generation.
        self._asked = None

    def rescore(self, score: Callable[[Tensor], Tensor]) -> None:
        """Replace every remembered loss, because the objective has changed. Call it between `tell` and `ask`.

        Old losses would otherwise be compared with new ones, and an individual that met an easier objective might never
        be replaced. The best of the survivors becomes `best`. Steps, velocities and `generation` stay as they are,
        and so does a loss that differs only by rounding: with the same objective the search goes on bit for bit.

        Args:
            score: The new objective, from vectors `[runs, count, parameters]` to losses `[runs, count]`. It is called
                once, or not at all before the first `tell`.
        """
        state = self._started()
        if state.generation == 0:
            return
        old = self._settled(state.tensors)
        survivors = {vectors: losses for vectors, losses in self._survivors.items() if {vectors, losses} <= old.keys()}
        runs, size = old["best"].shape
        groups = [old[name].reshape(runs, -1, size) for name in ("best", *survivors)]
        vectors = torch.cat(groups, dim=1)
        losses = self._read_losses(score(vectors), vectors)
        own, *by_group = losses.split([group.shape[1] for group in groups], dim=1)
        new, ranking = {}, [renewed(old["best_loss"].unsqueeze(1), _first_objective(own))]
        for name, fresh in zip(survivors.values(), by_group, strict=True):
            held = old[name].reshape(fresh.shape)
            held = torch.where(held.isinf(), math.inf, renewed(held, fresh))  # Infinity may mark a restart.
            new[name] = self._shown(held, vectors).view_as(old[name])
            ranking.append(_first_objective(held))
        best_loss, index = torch.cat(ranking, dim=1).min(dim=1)
        self._state = state._replace(tensors=old | new | {"best": pick(vectors, index), "best_loss": best_loss})

    @property
    def best(self) -> Tensor:
        """Each run's best vector so far, `[runs, parameters]`; its center until a finite loss is told."""
        return self._started().tensors["best"]

    @property
    def best_loss(self) -> Tensor:
        """The losses of `best`, `[runs]`; infinity until a finite loss is told."""
        return self._started().tensors["best_loss"]

    @property
    def generation(self) -> int:
        """How many generations have been told."""
        return self._state.generation

    def widen(self, vectors: Tensor, size: int) -> Tensor:
        """Return earlier vectors `[..., parameters]` at length `size`, with the same meaning.

        Where structure evolves, `ask` may return longer vectors than before. Pass those you have kept through this.

        Args:
            vectors: Vectors from an earlier generation.
            size: The length of today's.
        """
        return vectors if vectors.shape[-1] == size else self._widen(vectors, size)

    def to(self, device: torch.device | str) -> Self:
        """Move the search. A GPU draws other random numbers than the CPU, from the next `ask` on.

        Args:
            device: Where the state is to be. MPS has no float64, so losses are rounded to float32 there.
        """
        state, asked = self._state, self._asked
        self._state = state._replace(tensors=_moved(state.tensors, device))
        if asked is not None and asked[0] is state:  # The losses to come are those of the vectors already handed out.
            self._asked = self._state, _moved(asked[1], device)
        return self

    def state_dict(self) -> dict[str, Any]:
        """Return the whole search as tensors and primitives. Later generations leave the result as it is."""
        seed, generation, tensors = self._state
        header = {"format": FORMAT, "algorithm": type(self).__name__, "layout": self._layout()}
        return header | {"seed": seed, "generation": generation, "tensors": dict(self._settled(tensors))}

    def load_state_dict(self, saved: Mapping[str, Any]) -> None:
        """Continue a saved search, on the device of its tensors. There is no need to call `start`.

        Args:
            saved: The `state_dict` of the same algorithm, with the same population and bounds.
        """
        own = self.state_dict()
        if not isinstance(saved, Mapping) or not isinstance(saved.get("format"), int):
            raise ValueError("this is not the saved state of a search algorithm")
        known_format("state", saved["format"], FORMAT)
        if missing := sorted(own.keys() - saved.keys()):
            raise ValueError(f"the saved state lacks {', '.join(missing)}")
        if saved["algorithm"] != own["algorithm"]:
            raise ValueError(f"the state was saved by {saved['algorithm']}, not by {own['algorithm']}")
        if saved["layout"] != own["layout"]:
            raise ValueError(f"the state was saved with {saved['layout']}, but this search has {own['layout']}")
        if saved["tensors"]:
            self._space.check_size(saved["tensors"]["best"].shape[1])
        self._state = _State(saved["seed"], saved["generation"], dict(saved["tensors"]))

    def __repr__(self) -> str:
        names = [name for name in inspect.signature(type(self)).parameters if name != "net" and hasattr(self, name)]
        names = [name for name in names if name != "bounds" or self.bounds is not None]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @cached_property
    def _spares(self) -> Spares:
        return Spares()

    def _scatter(self, center: Tensor, random: Draws) -> Tensor:
        """Return the first population but for its first vector, which is `center` `[runs, 1, parameters]` itself."""
        return center + self._within_spread(self.population - 1, center.shape[2], random)

    def _within_spread(self, count: int, size: int, random: Draws) -> Tensor:
        """Draw `[runs, count, size]` evenly between minus and plus each parameter's spread."""
        return self._space.scaled(random.uniform(count, size, low=-self._space.step, high=self._space.step))

    def _confine(self, proposal: Tensors) -> Tensors:
        """Bring a proposal within the bounds. Clipping lets a search reach an optimum that lies on one exactly."""
        return proposal | {"vectors": self._space.clipped(proposal["vectors"])}

    def _read_losses(self, given: Any, vectors: Tensor) -> Tensor:
        """Check the losses of `vectors`, and return them as `_update` takes them."""
        losses = as_losses(given, vectors)
        if losses.shape != vectors.shape[:2]:
            advice = ": for several objectives, use NSGA2" if losses.shape[:-1] == vectors.shape[:2] else ""
            raise ValueError(
                f"losses must be [runs, population] = {list(vectors.shape[:2])}, not {list(losses.shape)}{advice}"
            )
        return losses

    def _shown(self, losses: Tensor, vectors: Tensor) -> Tensor:
        return losses if self._takes_float64 else losses.to(vectors.dtype)

    @abstractmethod
    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        """Return the state that follows from the first population and its losses."""

    @abstractmethod
    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        """Return the next population as `vectors`, with whatever else `_update` needs to know about it."""

    @abstractmethod
    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        """Return the whole next state, given the losses of the proposal."""

    def _offspring(self, parents: Tensor, places: Tensor, random: Draws) -> Tensor:
        """Breed a population from `parents`, of which those with the lowest `places` are the fittest.

        An algorithm that evolves structure defines this, to lend its operators to a search for several objectives.
        """
        raise NotImplementedError

    def _settled(self, state: Tensors) -> Tensors:
        """Return the state as it is saved. Only an algorithm whose `_update` puts off some copying defines this."""
        return state

    def _widen(self, vectors: Tensor, size: int) -> Tensor:
        """Lengthen vectors `[..., parameters]` to `size`. Only an algorithm whose vectors grow defines this."""
        raise ValueError(f"{type(self).__name__} cannot change a vector's length from {vectors.shape[-1]} to {size}")

    def _layout(self) -> dict[str, Any]:
        """Return the settings that shape the state, which a saved state must share."""
        return {"population": self.population} | ({} if self._space.bounds is None else {"bounds": self._space.bounds})

    def _check_size(self, runs: int, size: int) -> None:
        """Refuse, before any memory is taken, a search that cannot be made on vectors of this length."""
        self._space.check_size(size)
        if runs * self.population * size > self.max_values:
            raise ValueError(
                f"{runs:,} runs of {self.population:,} vectors of {size:,} parameters exceed the limit of "
                f"{self.max_values:,} numbers: use fewer runs or a smaller population, or raise max_values"
            )

    def _started(self) -> _State:
        state = self._state
        if not state.tensors:
            raise ValueError("the search has not started: call start or load_state_dict first")
        return state

    def _proposal(self, state: _State) -> Tensors:
        """Return what `state` proposes. It is a pure function of the state, so it is cached but never saved."""
        if self._asked is None or self._asked[0] is not state:
            random = Draws((state.seed, state.generation), state.tensors["best"])
            if state.generation == 0:
                proposal = {"vectors": self._first_population(state.tensors, random)}
            else:
                proposal = self._propose(state.tensors, random)
                proposal = proposal if self._space.bounds is None else self._confine(proposal)
            self._asked = state, proposal
        return self._asked[1]

    def _first_population(self, state: Tensors, random: Draws) -> Tensor:
        if "first_population" in state:
            return state["first_population"]
        center = state["best"].unsqueeze(1)
        others = self._space.reflected(self._scatter(center, random))
        return torch.cat([self.widen(center, others.shape[2]), others], dim=1)


def _moved(tensors: Tensors, device: torch.device | str) -> Tensors:
    return {name: _on_device(value, torch.device(device)) for name, value in tensors.items()}


def _on_device(values: Tensor, device: torch.device) -> Tensor:
    return (values.float() if device.type == "mps" and values.dtype == torch.float64 else values).to(device)


def _first_objective(losses: Tensor) -> Tensor:
    """The losses that choose `best`, of `[runs, count]` or `[runs, count, objectives]`."""
    return losses if losses.ndim == 2 else losses[..., 0]


def as_losses(given: Any, vectors: Tensor) -> Tensor:
    """Return ranked losses on the device of `vectors`, and at least as precise as they are."""
    exact = None if hasattr(given, "dtype") else torch.float64  # Python's own numbers
    losses = torch.as_tensor(given, dtype=exact).detach()
    if losses.dtype != vectors.dtype or losses.device != vectors.device:
        dtype = torch.promote_types(losses.dtype, vectors.dtype) if losses.is_floating_point() else torch.float64
        losses = _on_device(losses if losses.device.type == "mps" else losses.to(dtype), vectors.device)
    return ranked(losses)


def _as_rows(center: Tensor) -> Tensor:
    if not isinstance(center, Tensor) or not center.is_floating_point():
        raise ValueError(f"center must be a floating-point tensor, not {getattr(center, 'dtype', type(center))}")
    if center.ndim not in (1, 2, 3) or center.numel() == 0:
        raise ValueError(
            "center must be [parameters], [runs, parameters] or [runs, population, parameters] and not empty, "
            f"not {list(center.shape)}"
        )
    if not center.is_meta and not center.isfinite().all():
        raise ValueError("center must be finite, but holds NaN or infinity")
    return torch.atleast_2d(center.detach())
