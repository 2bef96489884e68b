"""The Elman network of Cai et al., "Time Series Prediction with Recurrent Neural Networks Using a Hybrid PSO-EA"."""

from tsnets.networks.layered import Layered


class Elman(Layered):
    """A multilayer perceptron with a context copied from its first hidden layer. See `Layered` for the arguments."""

    def feeds_back(self, layer: int) -> bool:
        return layer == 0
