"""The feedforward network."""

from tsnets.networks.layered import Layered


class MLP(Layered):
    """A multilayer perceptron, applied to each time step alone; its state is empty. See `Layered` for the arguments.

    With `output_activation="tanh"` this is the net of Hulthén, "Improving Time Series Prediction using Recurrent
    Neural Networks and Evolutionary Algorithms", Eqs. 2.1 and 2.2. With `hidden=[]` it is a linear model.
    """

    def feeds_back(self, layer: int) -> bool:
        return False
