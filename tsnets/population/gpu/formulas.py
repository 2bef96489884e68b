"""The arithmetic of the kernel. Each formula keeps a NaN, so that a broken individual never scores well."""

import triton
import triton.language as tl


@triton.jit
def tanh(x: tl.tensor) -> tl.tensor:
    """From `exp`, which every Triton target has; near zero, where that cancels, from a Padé approximant."""
    size, square = tl.abs(x), x * x
    small = size < (0.125 if x.dtype == tl.float64 else 0.5)
    decay = tl.exp(-2 * size)
    top = tl.where(small, x * (945 + square * (105 + square)), tl.where(x < 0, decay - 1, 1 - decay))
    return top / tl.where(small, 945 + square * (420 + 15 * square), 1 + decay)


@triton.jit
def activate(total: tl.tensor, ACTIVATION: tl.constexpr) -> tl.tensor:
    if ACTIVATION == "tanh":
        total = tanh(total)
    elif ACTIVATION == "sigmoid":
        total = 1 / (1 + tl.exp(-total))
    elif ACTIVATION == "relu":
        total = tl.where(total < 0, 0, total)
    return total


@triton.jit
def sign(x: tl.tensor) -> tl.tensor:
    return tl.where(x > 0, 1, tl.where(x < 0, -1, x))


@triton.jit
def squash(total: tl.tensor, function: tl.tensor, constant: tl.tensor) -> tl.tensor:
    """The DTPN's five functions, in the order of `SQUASHING`, for the price of one tanh."""
    scaled = total * constant
    beyond = total - tl.where(total > constant, constant, tl.where(total < -constant, -constant, total))
    curve = tanh(tl.where(function == 3, beyond, tl.where(function == 0, 0.5 * scaled, scaled)))
    result = tl.where(function == 0, 0.5 + 0.5 * curve, curve)
    return tl.where(function == 4, scaled / (1 + scaled * scaled), tl.where(function == 2, sign(total), result))


@triton.jit
def loss_term(prediction: tl.tensor, target: tl.tensor, LOSS: tl.constexpr, QUANTILE: tl.constexpr) -> tl.tensor:
    """One step's share of a loss. For `direction`, the arguments are the changes since the step before."""
    shortfall = target - prediction
    if LOSS == "mae":
        term = tl.abs(shortfall)
    elif LOSS == "smape":
        size = tl.abs(prediction) + tl.abs(target)
        term = 200 * tl.abs(shortfall) / tl.where(size == 0, 1, size)
    elif LOSS == "pinball":
        term = tl.where(shortfall < 0, shortfall * (QUANTILE - 1), shortfall * QUANTILE)
    elif LOSS == "direction":
        agreement = prediction * sign(target)
        term = tl.where(agreement > 0, 0, tl.where(agreement <= 0, 1, agreement))
    else:
        tl.static_assert(LOSS == "mse" or LOSS == "rmse")
        term = shortfall * shortfall
    return term
