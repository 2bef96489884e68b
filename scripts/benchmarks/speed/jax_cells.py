"""The cells of `own_cells.py`, and torch's GRU and LSTM, in JAX. Each step is written once, for two layouts.

Under `vmap` a layer is a matrix product. Laid out by hand, the population is the last axis of every array, and a layer
is an unrolled sum, so that XLA can fuse a whole step.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import sigmoid

Step = Callable[[list[Array], Array, Any], tuple[Array, Any]]


def times(weight: Array, values: Array) -> Array:
    if weight.ndim == 2:
        return weight @ values
    return sum((weight[:, j] * values[j] for j in range(1, len(values))), weight[:, 0] * values[0])


def gru(parameters: list[Array], x: Array, state: Array) -> tuple[Array, Array]:
    weight, feedback, bias, feedback_bias, head, head_bias = parameters
    drive, back = jnp.split(times(weight, x) + bias, 3), jnp.split(times(feedback, state) + feedback_bias, 3)
    candidate = jnp.tanh(drive[2] + sigmoid(drive[0] + back[0]) * back[2])
    state = candidate + sigmoid(drive[1] + back[1]) * (state - candidate)
    return (times(head, state) + head_bias)[0], state


def lstm(parameters: list[Array], x: Array, state: tuple[Array, Array]) -> tuple[Array, Any]:
    weight, feedback, bias, feedback_bias, head, head_bias = parameters
    admit, keep, candidate, show = jnp.split(times(weight, x) + times(feedback, state[0]) + bias + feedback_bias, 4)
    cell = sigmoid(keep) * state[1] + sigmoid(admit) * jnp.tanh(candidate)
    hidden = sigmoid(show) * jnp.tanh(cell)
    return (times(head, hidden) + head_bias)[0], (hidden, cell)


def leaky(parameters: list[Array], x: Array, state: Array) -> tuple[Array, Array]:
    rate, weight, bias, feedback, head, head_bias = parameters
    state = state + sigmoid(rate) * (jnp.tanh(times(weight, x) + bias + times(feedback, state)) - state)
    return (times(head, state) + head_bias)[0], state


def tanks(parameters: list[Array], x: Array, levels: tuple[Array, Array]) -> tuple[Array, Any]:
    rates, upper, lower = jnp.exp(parameters[0]), jnp.sqrt(levels[0]), jnp.sqrt(levels[1])
    flows = rates[3] * x[0] - rates[0] * upper, rates[1] * upper - rates[2] * lower
    first, second = (jnp.clip(level + flow, 1e-3, 10) for level, flow in zip(levels, flows, strict=True))
    return second, (first, second)


def programs(step: Step, shapes: Sequence[Sequence[int]], first_state: Any) -> dict[str, tuple[Any, Any]]:
    """For each layout, functions of the vectors, x and the target: the losses, and the losses with their gradients."""

    def loss(genes: Array, x: Array, target: Array) -> Array:
        """`genes` is `[parameters]` or `[parameters, population]`."""
        population, parameters = genes.shape[1:], []
        for shape in shapes:
            parameters.append(genes[: math.prod(shape)].reshape(*shape, *population))
            genes = genes[math.prod(shape) :]

        def advance(carry: tuple[Any, Array], sample: tuple[Array, Array]) -> tuple[Any, None]:
            y, state = step(parameters, sample[0], carry[0])
            return (state, carry[1] + (y - sample[1]) ** 2), None

        state = jax.tree.map(lambda part: jnp.tensordot(part, jnp.ones(population), 0), first_state)
        return jax.lax.scan(advance, (state, jnp.zeros(population)), (x, target))[0][1] / len(x)

    def laid_out(vectors: Array, x: Array, target: Array) -> Array:
        return loss(vectors.T, x, target)

    def laid_out_with_gradients(vectors: Array, x: Array, target: Array) -> tuple[Array, Array]:
        losses, pull_back = jax.vjp(lambda own: laid_out(own, x, target), vectors)
        return losses, pull_back(jnp.ones_like(losses))[0]

    mapped = [jax.jit(jax.vmap(each, (0, None, None))) for each in (loss, jax.value_and_grad(loss))]
    return {
        "JAX, `jit(vmap(scan))`": (mapped[0], mapped[1]),
        "JAX, population last": (jax.jit(laid_out), jax.jit(laid_out_with_gradients)),
    }
