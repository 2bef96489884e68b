"""The back end in plain torch, for the built-in networks and their subclasses: the definition of every result."""

from torch import Tensor

from tsnets.networks import Network


class TorchBackend:
    """Evaluates `[runs, population, parameters]` on data `[runs, batch, time, columns]`, differentiably."""

    name = "torch"

    def __init__(self, net: Network) -> None:
        self.net = net

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        shared = len(x) == 1 or x.stride(0) == 0
        return self.net.run(vectors, x[0] if shared else x.unsqueeze(1))[0]

    def values_each(self, x: Tensor) -> int:
        return x.shape[1] * x.shape[2] * (self.net.inputs + 3 * self.net.units)
