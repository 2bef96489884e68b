"""The kernel: each thread takes tiles of `LANES` individuals and runs them through all the data.

Nothing is stored for each time step, so memory does not grow with the length of the series.
"""

import math
from typing import Any

from tsnets.population.cpu import formulas
from tsnets.population.cpu.compiling import routine
from tsnets.population.cpu.jobs import Job
from tsnets.population.cpu.lanes import LANES, fill, load, store
from tsnets.population.cpu.pointers import advance, integers_at, numbers_at, record, take_number
from tsnets.population.losses import LOSSES

MSE, RMSE, MAE, SMAPE, PINBALL, DIRECTION = map(
    list(LOSSES).index, ("mse", "rmse", "mae", "smape", "pinball", "direction")
)
TERMS_AT_A_TIME = 256  # A loss is summed in two stages, which keeps float32 accurate on a long series.

step: Any = None  # One of `steps`, chosen when the kernel is compiled.


def kernel(pointer: Any) -> None:
    """Work on the `Job` at `pointer`, whose type gives the precision, until no tile is left."""
    job = record(pointer, 0, Job)
    tiles = (job.population + LANES - 1) // LANES
    memory = advance(numbers_at(job.memory, pointer), take_number(pointer, 0) * job.slots * LANES)
    for _ in range(job.runs * tiles):
        tile = take_number(pointer, 1)
        if tile >= job.runs * tiles:
            break
        run, first = tile // tiles, tile % tiles * LANES
        extent = _pack(job, memory, run, first)
        total, partial, terms, flushed = fill(memory, 0), fill(memory, 0), 0, 0
        for sequence in range(job.batch):
            x = advance(numbers_at(job.x, pointer), run * job.x_run + sequence * job.x_sequence)
            target = advance(numbers_at(job.target, pointer), run * job.target_run + sequence * job.target_sequence)
            now, before = job.weight_count, job.weight_count + job.frame
            if job.recurrent:
                for slot in range(now, now + job.frame):
                    store(memory, slot, fill(memory, 0))
            for time in range(_steps_needed(job, target)):
                now, before = before, now
                _feed(job, memory, x, time, now, before)
                step(job, memory, now, before, extent)
                if not job.target:
                    _write_predictions(job, memory, now, run, first, sequence * job.time + time)
                elif time >= job.warmup:
                    partial, terms = _score(job, memory, target, time, now, before, partial, terms)
                    if terms - flushed >= TERMS_AT_A_TIME:
                        total, partial, flushed = formulas.add(total, partial), fill(memory, 0), terms
        if job.target:
            store(memory, 0, formulas.add(total, partial))
            _write_losses(job, memory, run, first, terms)


@routine
def _individual(job: Job, run: int, place: int) -> int:
    """The row at this place in a run's order. A last tile that is not full repeats its last individual."""
    place = run * job.population + min(place, job.population - 1)
    return run * job.population + integers_at(job.order)[place] if job.order else place


@routine
def _pack(job: Job, memory: Any, run: int, first: int) -> tuple[int, int]:
    """Copy a tile's weights, one individual to a lane, and return its largest extents."""
    weights, extents = numbers_at(job.weights, memory), integers_at(job.extents)
    extent = (0, 0)
    for lane in range(LANES):
        row = _individual(job, run, first + lane)
        for index in range(job.weight_count):
            memory[index * LANES + lane] = weights[row * job.weight_count + index]
        if job.extents:
            extent = (max(extent[0], extents[2 * row]), max(extent[1], extents[2 * row + 1]))
    return extent


@routine
def _steps_needed(job: Job, target: Any) -> int:
    """The length of a sequence without the unscored steps at its end."""
    if not job.target:
        return job.time
    for time in range(job.time - 1, -1, -1):
        for column in range(job.outputs):
            if not math.isnan(target[time * job.target_step + column * job.target_column]):
                return time + 1
    return 0


@routine
def _feed(job: Job, memory: Any, x: Any, time: int, now: int, before: int) -> None:
    """Put the inputs in the frame: from the data or, in closed loop, from the last window and outputs."""
    given = job.inputs if time < job.time - job.free_steps else job.inputs - job.lags
    for column in range(given):
        store(memory, now + column, fill(memory, x[time * job.x_step + column * job.x_column]))
    for column in range(given, job.inputs):
        source = column + job.outputs
        if source >= job.inputs:
            source += job.output_slot - job.inputs
        store(memory, now + column, load(memory, before + source))


@routine
def _score(job: Job, memory: Any, target: Any, time: int, now: int, before: int, total: Any, terms: int) -> Any:
    """Add this step's terms of the loss to `total`, and count them."""
    for column in range(job.outputs):
        at = time * job.target_step + column * job.target_column
        truth, prediction = target[at], load(memory, now + job.output_slot + column)
        if math.isnan(truth):
            continue
        if job.loss == MSE or job.loss == RMSE:
            term = formulas.squared_error(prediction, truth)
        elif job.loss == MAE:
            term = formulas.absolute_error(prediction, truth)
        elif job.loss == SMAPE:
            term = formulas.symmetric_error(prediction, truth)
        elif job.loss == PINBALL:
            term = formulas.pinball_error(prediction, truth, numbers_at(job.quantile, memory)[0])
        elif time > job.warmup and not math.isnan(target[at - job.target_step]):
            previous = load(memory, before + job.output_slot + column)
            term = formulas.direction_miss(prediction, previous, truth - target[at - job.target_step])
        else:
            continue
        total, terms = formulas.add(total, term), terms + 1
    return total, terms


@routine
def _write_losses(job: Job, memory: Any, run: int, first: int, terms: int) -> None:
    for lane in range(min(LANES, job.population - first)):
        mean = memory[lane] / terms
        numbers_at(job.result, memory)[_individual(job, run, first + lane)] = (
            math.sqrt(mean) if job.loss == RMSE else mean
        )


@routine
def _write_predictions(job: Job, memory: Any, now: int, run: int, first: int, position: int) -> None:
    result = numbers_at(job.result, memory)
    for lane in range(min(LANES, job.population - first)):
        start = (_individual(job, run, first + lane) * job.batch * job.time + position) * job.outputs
        for column in range(job.outputs):
            result[start + column] = memory[(now + job.output_slot + column) * LANES + lane]
