"""Each network as a plain loop over neurons, written from its paper's equations and reading the raw vector."""

import math

FUNCTIONS = {
    "tanh": math.tanh,
    "sigmoid": lambda s: 1 / (1 + math.exp(-s)),
    "relu": lambda s: max(s, 0.0),
    "identity": lambda s: s,
}


def dot(weights, values):
    return sum(w * v for w, v in zip(weights, values, strict=True))


def layered(net, rows):
    names = [net.activation] * len(net.hidden) + [net.output_activation]
    memory = [[0.0] * len(layer.bias) for layer in net.layers]
    result = []
    for values in rows:
        for k, (layer, name) in enumerate(zip(net.layers, names, strict=True)):
            totals = [dot(w, values) + b for w, b in zip(layer.weight.tolist(), layer.bias.tolist(), strict=True)]
            if layer.feedback is not None:
                totals = [s + dot(w, memory[k]) for s, w in zip(totals, layer.feedback.tolist(), strict=True)]
            values = memory[k] = [FUNCTIONS[name](s if name == "identity" else net.gain * s) for s in totals]
        result.append(values)
    return result


def ctrnn(net, genes, rows):
    n = min(max(math.ceil(abs(genes[0]) * net.capacity), net.outputs), net.capacity)
    substeps = min(max(round(1 / abs(genes[1])), 1), net.max_substeps)
    length = 3 + 3 * net.connections
    units = [genes[2 + length * u : 2 + length * (u + 1)] for u in range(net.inputs + n)]
    y, result = [0.0] * n, []
    for row in rows:
        for _ in range(substeps):
            totals = [net.bias_scale * unit[2] for unit in units[net.inputs :]]
            for unit, signal in zip(units, [*row, *y], strict=True):
                for flag, target, weight in zip(unit[3::3], unit[4::3], unit[5::3], strict=True):
                    k = min(int(abs(target) * net.capacity), net.capacity - 1)
                    if flag > 0 and k < n:
                        totals[k] += net.weight_scale * weight * signal
            for i, unit in enumerate(units[net.inputs :]):
                ratio = min(1 / substeps / max(abs(unit[0]), 0.001), 1)
                y[i] += ratio * (math.tanh(net.gain_scale * (unit[1] + 1) * totals[i]) - y[i])
        result.append(y[: net.outputs])
    return result


def squash(kind, c, z):
    if kind == 0:
        return 1 / (1 + math.exp(-c * z))
    if kind == 1:
        return math.tanh(c * z)
    if kind == 2:
        return (z > 0) - (z < 0)
    if kind == 3:
        return math.tanh(z + c) if z < -c else math.tanh(z - c) if z > c else 0.0
    return c * z / (1 + (c * z) ** 2)


def dtpn(net, genes, rows):
    """`genes` has one list for each neuron."""
    alive = [i for i, gene in enumerate(genes) if gene[0] > 0.5 or i < max(2, net.outputs)]
    tags = {i: math.inf if i < net.outputs else round(genes[i][1]) for i in alive}
    x, result = [0.0] * len(genes), []
    for row in rows:
        for tag in sorted(set(tags.values())):
            before = list(x)
            for i in (i for i in alive if tags[i] == tag):
                _, _, kind, c, bias, *weights = genes[i]
                x[i] = squash(min(max(round(kind), 0), 4), abs(c), bias + dot(weights, [*row, *before]))
        result.append(x[: net.outputs])
    return result
