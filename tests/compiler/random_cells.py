"""The operators that cells are made of, and random graphs of them. Each maps `[batch, 4]` tensors to another."""

import random

import torch
from torch import nn
from torch.nn import functional as F

WIDTH = 4
MATRIX = torch.linspace(-1, 1, WIDTH * WIDTH).view(WIDTH, WIDTH).cos()


def filled_in_place(a, b):
    result = torch.zeros(len(a), WIDTH, dtype=a.dtype)
    result[:, :2] = a[:, 2:]
    result[:, 1:] += b[:, :3]
    result[:, 0].mul_(2)
    result[:, [0, 3]] = 0.5 * result[:, [3, 1]]
    return result.relu_()


def positive(a):
    return a * a + 0.3


def invertible(a):
    return a.tanh().reshape(-1, 2, 2) + 3 * torch.eye(2, dtype=a.dtype)


UNARY = [
    "abs",
    "neg",
    "sin",
    "cos",
    "tanh",
    "sigmoid",
    "relu",
    "exp",
    "expm1",
    "erf",
    "atan",
    "sinh",
    "cosh",
    "square",
    "sign",
    "floor",
    "ceil",
    "round",
    "trunc",
    "frac",
    "asinh",
    "softplus",
    "silu",
    "gelu",
    "elu",
    "selu",
    "celu",
    "mish",
    "leaky_relu",
    "relu6",
    "hardtanh",
    "hardsigmoid",
    "hardswish",
    "softsign",
    "logsigmoid",
    "tanhshrink",
    "softshrink",
    "hardshrink",
    "normalize",
]
ON_POSITIVES = ["log", "log1p", "log2", "log10", "sqrt", "rsqrt", "reciprocal"]

OPERATORS = {
    **{name: lambda a, b, name=name: (getattr(F, name, None) or getattr(torch, name))(a) for name in UNARY},
    **{name: lambda a, b, name=name: getattr(torch, name)(positive(a)) for name in ON_POSITIVES},
    "arithmetic": lambda a, b: (2 - a) * b / positive(b) + torch.sub(a, b, alpha=0.5) / 3 - 1 / positive(a),
    "powers": lambda a, b: a**3 + positive(a) ** -2 + positive(b) ** 0.5 + positive(a) ** 1.3 + 2**b + a**0 + a**9,
    "power of a tensor": lambda a, b: positive(a) ** b + a.relu() ** (1 + positive(b)),
    "whole quotients": lambda a, b: a * ((0 * b + 49) / 49).floor(),
    "tan": lambda a, b: a.tanh().tan(),
    "inverse sines": lambda a, b: (0.9 * a.tanh()).asin() + (0.9 * b.tanh()).acos() + (0.9 * a.tanh()).atanh(),
    "atan2": lambda a, b: torch.atan2(a, b - 0.1),
    "remainders": lambda a, b: a % 0.7 + torch.fmod(b, 0.7) + a.detach() // 0.7,
    "lerp": lambda a, b: torch.lerp(a, b, b.sigmoid()) + torch.addcmul(a, a, b, value=0.3),
    "where": lambda a, b: torch.where((a > b) & ~(a < 0) | (b == 0), a * b, 0.3) + (a <= 0.1).to(a.dtype) * b,
    "masks": lambda a, b: a.masked_fill(b >= 0, 2) * (a != b) + torch.nan_to_num(b) + F.threshold(a, 0.1, 2),
    "clamp": lambda a, b: a.clamp(0, 1) + a.clamp(min=b) + b.clamp_max(0) + torch.clip(a, max=b * b),
    "extremes of two": lambda a, b: torch.maximum(a, b) + torch.min(a, torch.zeros_like(a)),
    "extremes of rows": lambda a, b: a.amax(1, True) * b + a.max(1, keepdim=True).values - b.min(-1)[0][:, None],
    "argmax": lambda a, b: b * a.argmax(1, keepdim=True),
    "indices that vary": lambda a, b: a.gather(1, (b > 0).long()).scatter_add(1, (a > 0).long(), b),
    "lookups": lambda a, b: (
        a[torch.arange(len(a)), (b[:, 0] > 0).long() - 1][:, None] * F.embedding((a > 0).long(), MATRIX.to(a))[..., 2]
        + b * F.one_hot((a[:, 1] > 0).long(), WIDTH)
    ),
    "convolution": lambda a, b: F.conv1d(
        torch.stack([a, b], 1), MATRIX.to(a)[:2, None, :2], MATRIX[3, :2].to(a), 2, 1, 2, groups=2
    ).flatten(1),
    "linear systems": lambda a, b: (
        torch.linalg.inv(invertible(a)).flatten(1)
        + torch.linalg.solve(invertible(b), a.reshape(-1, 2, 2), left=False).flatten(1)
        + torch.linalg.solve(invertible(a).flip(1), b[:, :2]).repeat(1, 2)
    ),
    "hypot": lambda a, b: torch.hypot(a, positive(b)),
    "sort": lambda a, b: a.sort(1).values + a.scatter(1, b.sort(dim=1, descending=True, stable=True).indices, b),
    "sums": lambda a, b: a.sum(1, keepdim=True) * b.mean(-1)[:, None] + a.cumsum(1) + b.prod(1, True),
    "spread": lambda a, b: a.var(1, keepdim=True) + b * a.std(1, unbiased=False)[:, None] + b.norm(1, dim=1)[:, None],
    "softmax": lambda a, b: a.softmax(1) + F.log_softmax(b, -1) + a.logsumexp(1, True),
    "layer norm": lambda a, b: F.layer_norm(a, [WIDTH], MATRIX[0].to(a), eps=0.1) + F.rms_norm(b, [WIDTH], eps=0.1),
    "gelu by tanh": lambda a, b: F.gelu(a, approximate="tanh") + F.prelu(b, MATRIX[0].to(a)),
    "glu": lambda a, b: F.glu(torch.cat([a, b], 1)),
    "pieces": lambda a, b: torch.cat([a.chunk(2, 1)[1], torch.stack(b.unbind(1)[::2], 1)], -1),
    "roll and flip": lambda a, b: a.roll(1, 1) * b.flip(1) + a[:, :1].repeat(1, WIDTH) + a[:, [2, 2, 0, 1]],
    "padding": lambda a, b: F.pad(a[:, 1:], (1, 0)) + F.pad(b[:, :2], (1, 1), value=0.5),
    "in place": filled_in_place,
    "detach": lambda a, b: a * a.detach() + ((b > 0).to(b.dtype) - b.sigmoid()).detach() + b.sigmoid(),
    "constant matrix": lambda a, b: a @ MATRIX.to(a).triu() + (b @ MATRIX[0].to(a))[:, None],
    "products": lambda a, b: (a.view(-1, 2, 2) @ b.reshape(-1, 2, 2).mT).flatten(1) + torch.einsum("bi,bj->bi", a, b),
}


class RandomCell(nn.Module):
    """Applies random operators to its parameters, its input and its state, and to their results."""

    def __init__(self, seed, count=6, names=tuple(OPERATORS)):
        super().__init__()
        chance, generator = random.Random(seed), torch.Generator().manual_seed(seed)
        self.weight = nn.Parameter(torch.randn(WIDTH, WIDTH, generator=generator) / 2)
        self.offset = nn.Parameter(torch.randn(WIDTH, generator=generator))
        self.plan = [(chance.choice(names), *chance.choices(range(4 + done), k=2)) for done in range(count)]

    def forward(self, x, state):
        values = [x, state, F.linear(state, self.weight) + x, self.offset.expand_as(x)]
        for name, first, second in self.plan:
            values.append(F.softsign(OPERATORS[name](values[first], values[second])))
        return sum(values[3:])[:, :2], values[-1] + 0.5 * values[2].tanh()
