"""The same networks and searches in JAX and evosax."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

UNITS = 5  # inputs, and hidden units


def recurrent_loss(vector: Array, x: Array, target: Array) -> Array:
    """One recurrent 5-5-1 net on `[time, 5]`."""
    weight, feedback = vector[:25].reshape(UNITS, UNITS), vector[25:50].reshape(UNITS, UNITS)

    def step(state: Array, sample: tuple[Array, Array]) -> tuple[Array, Array]:
        state = jnp.tanh(weight @ sample[0] + feedback @ state + vector[50:55])
        return state, (vector[55:60] @ state + vector[60] - sample[1]) ** 2

    return jax.lax.scan(step, jnp.zeros(UNITS), (x, target))[1].mean()


mapped_losses = jax.jit(jax.vmap(recurrent_loss, (0, None, None)))
mapped_gradients = jax.jit(jax.vmap(jax.value_and_grad(recurrent_loss), (0, None, None)))


@jax.jit
def laid_out_losses(vectors: Array, x: Array, target: Array) -> Array:
    """The same with the population on the last axis and the sums over sources unrolled, so that XLA can fuse a step."""
    rows = vectors.T
    weight, feedback = rows[:25].reshape(UNITS, UNITS, -1), rows[25:50].reshape(UNITS, UNITS, -1)

    def step(carry: tuple[Array, Array], sample: tuple[Array, Array]) -> tuple[Any, None]:
        state, error = carry
        state = jnp.tanh(
            sum((weight[:, j] * sample[0][j] + feedback[:, j] * state[j] for j in range(UNITS)), rows[50:55])
        )
        output = sum((rows[55 + j] * state[j] for j in range(UNITS)), rows[60])
        return (state, error + (output - sample[1]) ** 2), None

    return jax.lax.scan(step, (jnp.zeros_like(rows[:UNITS]), jnp.zeros_like(rows[0])), (x, target))[0][1] / len(x)


def graph_losses(update: Callable[..., Array], turns: int) -> Callable[..., Array]:
    """The RMSE of decoded graph networks, padded to the largest, whose time step is `turns` calls of `update`."""

    def loss(net: Any, x: Array, target: Array) -> Array:
        def step(state: Array, sample: tuple[Array, Array]) -> tuple[Array, Array]:
            drive = net.input_weight @ sample[0] + net.bias
            for turn in range(turns):
                state = update(net, state, drive + net.weight @ state, turn)
            return state, (state[0] - sample[1]) ** 2

        return jnp.sqrt(jax.lax.scan(step, jnp.zeros_like(net.bias), (x, target))[1].mean())

    return jax.jit(jax.vmap(loss, (0, None, None)))


def ctrnn_update(net: Any, state: Array, total: Array, substep: int) -> Array:
    return jnp.where(substep < net.substeps, state + net.rate * (jnp.tanh(net.gain * total) - state), state)


def dtpn_update(net: Any, state: Array, total: Array, level: int) -> Array:
    c, scaled = net.constant, net.constant * total
    choices = [jax.nn.sigmoid(scaled), jnp.tanh(scaled), jnp.sign(total), jnp.tanh(total - jnp.clip(total, -c, c))]
    squashed = scaled / (1 + scaled**2)
    for index, choice in enumerate(choices):
        squashed = jnp.where(net.function == index, choice, squashed)
    return jnp.where(net.level == level, squashed, state)


def evosax_runs(
    center: Array, x: Array, target: Array, runs: int, population: int, generations: int
) -> Callable[[], Array]:
    """Whole runs of DE best/1, jitted as one program with the runs under `vmap`."""
    from evosax.algorithms import DifferentialEvolution

    algorithm = DifferentialEvolution(population_size=population, solution=center)
    settings = algorithm.default_params.replace(elitism=True, crossover_rate=0.7, differential_weight=0.5)

    def generation(state: Any, key: Array) -> tuple[Any, None]:
        vectors, state = algorithm.ask(key, state, settings)
        return algorithm.tell(key, vectors, mapped_losses(vectors, x, target), state, settings)[0], None

    def run(key: Array) -> Array:
        first, rest = jax.random.split(key)
        vectors = center + jax.random.uniform(first, (population, len(center)), minval=-1, maxval=1)
        state = algorithm.init(first, vectors, mapped_losses(vectors, x, target), settings)
        return jax.lax.scan(generation, state, jax.random.split(rest, generations - 1))[0].best_fitness

    keys = jax.random.split(jax.random.key(0), runs)
    program, argument = (jax.jit(jax.vmap(run)), keys) if runs > 1 else (jax.jit(run), keys[0])
    return lambda: program(argument).block_until_ready()


def waiting(function: Callable[..., Any], *tensors: Any) -> Callable[[], Any]:
    """A call of `function` on copies of torch tensors, made beforehand, that returns only when it is done."""
    arrays = jax.tree.map(lambda tensor: jnp.asarray(tensor.numpy()), tensors)
    return lambda: jax.block_until_ready(function(*arrays))
