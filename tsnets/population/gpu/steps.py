"""A closed loop and a loss as parts of the step, so that the GPU's kernel has only to run a step and add up."""

import math
from functools import lru_cache

import numpy as np

from tsnets.compiler.graph import Array, Graph
from tsnets.compiler.programs import cut_out
from tsnets.compiler.steps import Step
from tsnets.population import terms


@lru_cache(maxsize=128)
def extended(step: Step, lags: int, loss: str | None, quantile: float) -> Step:
    """A step that does more than `step`, and so has further inputs and state after those of `step`.

    With `lags` it is a closed loop. A further input says whether this step runs free, and the state holds the lags that
    it would then take.

    With a `loss`, the last inputs are the targets, and the outputs are the total of the step's terms and their number.
    For `direction`, the state also holds the last outputs and targets.
    """
    if not lags and loss is None:
        return step
    graph, counts_moves = Graph(step.cell.graph.double), loss == "direction"
    parameters = graph.input("parameters", step.parameters)
    x, is_free, truth = _pieces(graph, "inputs", step.inputs, bool(lags), step.outputs * (loss is not None))
    state, window, before = _pieces(graph, "state", step.state_length, lags, 2 * step.outputs * counts_moves)
    if lags:
        x = _joined(x[:-lags], is_free.select(window, x[-lags:]))
    results = step.cell.inlined(graph, {"parameters": parameters, "inputs": x, "state": state})
    y, next_state, first_state = results["outputs"], results["next_state"], results["first_state"]
    if lags:
        next_state = _joined(next_state, _joined(x[-lags:], y)[-lags:])
        first_state = _joined(first_state, graph.array(np.zeros(lags)))
    if counts_moves:
        next_state = _joined(next_state, y, truth)
        first_state = _joined(first_state, graph.array(np.full(2 * step.outputs, math.nan)))
        y, truth = y - before[: step.outputs], truth - before[step.outputs :]
    if loss is not None:
        is_known = truth.equals(truth)
        truth = is_known.select(truth, 0)
        each = terms.miss(y, truth) if counts_moves else terms.term(loss, quantile, truth, y)
        y = _joined(graph.dot(is_known.select(each, 0), 1)[None], graph.dot(is_known, 1)[None])
    named = {"next_state": next_state, "outputs": y, "first_state": first_state}
    return Step(cut_out(graph, graph.inputs, {name: values.elements for name, values in named.items()}))


def _pieces(graph: Graph, name: str, *lengths: int) -> list[Array]:
    whole = graph.input(name, sum(lengths))
    return [Array(graph, piece) for piece in np.split(whole.elements, np.cumsum(lengths)[:-1])]


def _joined(*arrays: Array) -> Array:
    return Array(arrays[0].graph, np.concatenate([each.elements for each in arrays]))
