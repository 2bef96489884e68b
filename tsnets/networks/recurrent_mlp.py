"""The recurrent MLP of Pavlidis and Vrahatis, "Time Series Forecasting Using Computational Intelligence Methods"."""

from tsnets.networks.layered import Layered


class RecurrentMLP(Layered):
    """A multilayer perceptron in which every hidden layer feeds back to itself. See `Layered` for the arguments."""

    def feeds_back(self, layer: int) -> bool:
        return True
