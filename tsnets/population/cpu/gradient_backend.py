"""Turning tensors into jobs for the gradient kernel."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tsnets.compiler.cpu import threads
from tsnets.compiler.cpu.compiling import written
from tsnets.networks.network import check_state
from tsnets.population.cpu import gradient_kernel
from tsnets.population.cpu.families import family_of
from tsnets.population.cpu.jobs import (
    Arrays,
    GradientJob,
    Layout,
    Settings,
    Strided,
    Variant,
    for_any_loop,
    launch,
    layout,
    settings,
)
from tsnets.population.cpu.schedules import parts_wanted, schedule
from tsnets.population.cpu.scoring import NO_LOSS, loss_number
from tsnets.population.cpu.shuffling import permutations
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan
from tsnets.population.terms import Scored

# A small layered or masked network gets a kernel with its sizes as constants, once it has had enough work to repay the
# compilation. That work is counted in steps of a tile, over all calls in this process. Both give the same bits.
UNROLLED_WEIGHTS, UNROLLED_STEPS = 128, 2_000_000
_steps_taken: Counter[Variant] = Counter()

_NO_ARRAY = (0,) * len(Strided._fields)


class Updates(NamedTuple):
    """Some epochs of stochastic gradient descent."""

    seeds: Sequence[int]  # for each epoch, of the order in which the runs take their sequences
    rates: Sequence[float]  # for each epoch
    batch_size: int
    clip: float
    decay: Tensor | None  # [genes]
    moving: Tensor | None  # [genes]: 0 for those that are frozen, else 1


class GradientBackend:
    """Runs vectors `[runs, population, parameters]` forwards and backwards on `[runs or 1, batch, time, columns]`.

    A state is `[runs or 1, population or 1, batch, units]`, or `None` for the first. All have the vectors' dtype.

    Args:
        plan: The network.
        memory: About how many bytes the tapes of all threads may take.
    """

    def __init__(self, plan: Plan, memory: int) -> None:
        self.plan, self._memory, self._family = plan, memory, family_of(plan)
        self._lanes = self._family.gradient_lanes()
        self._layouts: dict[tuple[int, ...], tuple[Layout, array[int]]] = {}

    def run(self, vectors: Tensor, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """The outputs `[runs, population, batch, time, outputs]` and the last state."""
        outputs = vectors.new_empty(*vectors.shape[:2], *x.shape[1:3], self.plan.outputs)
        last = self._copy_of_state(vectors, x, state)
        self._launch(vectors, Arrays(x[:, None], state=_one_step(state), outputs=outputs, last_state=_one_step(last)))
        return outputs, last

    def pull_back(
        self, vectors: Tensor, x: Tensor, state: Tensor | None, adjoints: tuple[Tensor, Tensor], for_x: bool
    ) -> tuple[Tensor, Tensor | None, Tensor]:
        """From the adjoints of what `run` gave, each individual's adjoints of its vector, of x and of the state."""
        x_adjoints = vectors.new_zeros(*vectors.shape[:2], *x.shape[1:]) if for_x else None
        state_adjoints = self._copy_of_state(vectors, x, adjoints[1])
        arrays = Arrays(x[:, None], adjoints[0], _one_step(state), _one_step(adjoints[1]))
        arrays = arrays._replace(x_adjoints=x_adjoints, state_adjoints=_one_step(state_adjoints))
        return self._launch(vectors, arrays, reverse=True)[1], x_adjoints, state_adjoints

    def score(
        self,
        vectors: Tensor,
        x: Tensor,
        target: Tensor,
        loss: Loss,
        *,
        gradient: bool = True,
        state: Tensor | None = None,
        carry: bool = False,
    ) -> Scored:
        """A named loss, with its `gradient` if wanted and, to `carry` it to the next call, the last state."""
        loss.check_outputs(self.plan.outputs, target)
        last = self._copy_of_state(vectors, x, state) if carry else None
        arrays = Arrays(x[:, None], target[:, None], _one_step(state), last_state=_one_step(last))
        sums, of_total = self._launch(vectors, arrays, loss, reverse=gradient)
        total, count = sums.unbind()
        return Scored.from_sums(loss, total, count, of_total, last)

    def descend(self, vectors: Tensor, x: Tensor, target: Tensor, loss: Loss, **updates: Any) -> tuple[Tensor, Tensor]:
        """Train `[runs, 1, parameters]` by these `Updates`.

        Return the vectors after each epoch, `[runs, epochs, parameters]`, and their mean losses over its updates.
        """
        loss.check_outputs(self.plan.outputs, target)
        sums, trained = self._launch(vectors, Arrays(x[:, None], target[:, None]), loss, True, Updates(**updates))
        total, count = sums[:, :, 0].unbind()
        return trained[:, 0], total / count

    def _copy_of_state(self, vectors: Tensor, x: Tensor, state: Tensor | None) -> Tensor:
        """A state for each individual. The kernel leaves alone the entries of neurons that are off, as torch does."""
        units = self.plan.state_length(vectors.shape[-1])
        copy = vectors.new_zeros(*vectors.shape[:2], x.shape[1], units)
        if state is not None:
            check_state(state, x.shape[1], units)
            copy.copy_(state)
        return copy

    def _launch(
        self,
        vectors: Tensor,
        arrays: Arrays,
        loss: Loss | None = None,
        reverse: bool = False,
        updates: Updates | None = None,
    ) -> tuple[Tensor, Any]:
        """Return each individual's `sums` and `result`, as `GradientJob` describes them."""
        vectors = vectors.contiguous()
        runs, population, genes = vectors.shape
        individuals, warmup = runs * population, 0 if loss is None else loss.warmup
        batch, time = arrays.x.shape[2:4]
        parts = 1 if updates else parts_wanted(individuals, batch * time, self._lanes)
        if parts > batch and time > 1 and not self.plan.recurrent:
            arrays, warmup = _steps_as_sequences(arrays, warmup), 0
            batch, time = arrays.x.shape[2:4]
        varies = self._family.varies
        extents, ranking = self.plan.ranked_extents(vectors.view(individuals, genes)) if varies else (None, None)
        placed, table = self._place(genes, extents)
        room, epochs = self._memory // vectors.element_size(), len(updates.rates) if updates else 1
        divided = schedule(
            placed[0], self._lanes, individuals, batch, time, parts, reverse, threads.available(), room, epochs
        )

        rows = (epochs,) if updates else (divided.parts,) if divided.parts > 1 else ()
        each = runs, population, *rows
        memory, sums = vectors.new_empty(divided.numbers), vectors.new_empty(2, *each)
        result = vectors.new_empty(*each, genes) if reverse else None
        numbers = settings(self.plan, vectors.dtype, loss, updates.clip if updates else 0)
        training = _training_arrays(updates, vectors, batch) if updates else ()
        batches = [updates.batch_size, 1, *rows, *map(_address, training)] if updates else [divided.turns]
        counts = [individuals, population, batch, time, NO_LOSS if loss is None else loss_number(loss), warmup, reverse]
        job = GradientJob(
            *(0, 0, 0, table.buffer_info()[0], numbers.buffer_info()[0]),
            *map(_address, (memory, vectors, extents, ranking, sums, result)),
            *chain(counts, divided[:5], batches),
        )
        fields = array("q", chain(job, *map(_strided, arrays)))
        kernel = self._kernel(vectors.dtype, placed, job, numbers, arrays, divided.steps)
        work = self.plan.step.work if self.plan.step else genes
        launch(kernel, fields, divided.threads, divided.steps * (3 if reverse else 1), work)
        if divided.parts > 1:
            return sums.sum(3), None if result is None else result.sum(2)
        return sums, result

    def _place(self, genes: int, extents: Tensor | None) -> tuple[Layout, "array[int]"]:
        substeps, neurons = (0, 0) if extents is None or self.plan.layers else extents.amax(0).tolist()
        key = genes, neurons, substeps
        if key not in self._layouts:
            shape, layers = placed = layout(self.plan, *key)
            self._layouts[key] = placed, array("q", chain(shape, *layers))
        return self._layouts[key]

    def _kernel(
        self, dtype: torch.dtype, placed: Layout, job: GradientJob, numbers: "array[float]", arrays: Arrays, steps: int
    ) -> Any:
        if self.plan.step:
            return written(gradient_kernel.write, dtype, self._lanes, self._family, Variant(for_any_loop(placed)))
        if self.plan.layers and placed[0].genes <= UNROLLED_WEIGHTS:
            variant = _variant(placed, job, Settings(*numbers), arrays)
            _steps_taken[variant] += steps
            if _steps_taken[variant] >= UNROLLED_STEPS:
                return written(gradient_kernel.write, dtype, self._lanes, self._family, variant)
        return written(gradient_kernel.write, dtype, self._lanes, self._family, None)


def _variant(placed: Layout, job: GradientJob, numbers: Settings, arrays: Arrays) -> Variant:
    """Fix the choices that a job makes and the features that it leaves out, but nothing that varies with the data."""
    fixed = ["loss", "reverses", "trains"]
    fixed += [] if job.trains else ["epochs"]
    fixed += [name for name in ("warmup", "moving", "decay") if getattr(job, name) == 0]
    fixed += ["batch_size"] if job.batch_size == 1 else []
    fixed += ["time", "segment", "segments", "checkpoints"] if job.time == 1 else []
    neutral = tuple(pair for pair in (("gain", 1.0), ("clip", math.inf)) if getattr(numbers, pair[0]) == pair[1])
    fields = tuple((name, int(getattr(job, name))) for name in fixed)
    return Variant(placed, fields, neutral, tuple(each is not None for each in arrays))


def _steps_as_sequences(arrays: Arrays, warmup: int) -> Arrays:
    """A feedforward network's steps are independent, so each may go to any lane. It has no state."""
    timed = {name: getattr(arrays, name) for name in ("x", "target", "outputs", "x_adjoints")}
    return Arrays(
        **{name: part[:, :, :, warmup:].flatten(2, 3).unsqueeze(3) for name, part in timed.items() if part is not None}
    )


def _training_arrays(updates: Updates, vectors: Tensor, batch: int) -> tuple[Tensor | None, ...]:
    """The arrays of a `GradientJob` from its `rates` on."""
    orders = permutations(updates.seeds, len(vectors), batch)
    return vectors.new_tensor(updates.rates), orders, updates.moving, updates.decay


def _one_step(state: Tensor | None) -> Tensor | None:
    return None if state is None else state.unsqueeze(3)


def _address(tensor: Tensor | None) -> int:
    return 0 if tensor is None else tensor.data_ptr()


def _strided(tensor: Tensor | None) -> tuple[int, ...]:
    """An axis of runs or of individuals that has length one serves them all."""
    if tensor is None:
        return _NO_ARRAY
    (run, member, *others), shape = tensor.stride(), tensor.shape
    return tensor.data_ptr(), run * (shape[0] > 1), member * (shape[1] > 1), *others
