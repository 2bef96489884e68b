"""A user's module that maps a window to a horizon, or rows to rows."""

import numpy as np
import pytest
import torch
from torch import nn

from tests.forecast.series import frame, mae, noise
from tsnets import Forecaster, WindowMLP
from tsnets.forecast.members.networks import windows
from tsnets.forecast.members.networks.features import LevelColumns
from tsnets.forecast.members.networks.modules import Adapted


class Window(nn.Module):
    context, horizon = 4, 2

    def __init__(self, columns=1):
        super().__init__()
        self.layer = nn.Linear(4 * columns, 2)
        nn.init.zeros_(self.layer.weight), nn.init.zeros_(self.layer.bias)

    def forward(self, x):
        return self.layer(x.flatten(1))


class Rows(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(4, 1)
        nn.init.zeros_(self.layer.weight), nn.init.zeros_(self.layer.bias)

    def forward(self, x):
        return torch.einsum("bi,oi->b", x, self.layer.weight) + self.layer.bias


@pytest.mark.parametrize(
    ("make", "trainer"),
    [(Window, "auto"), (Rows, "auto"), (Window, "cma-es"), (lambda: WindowMLP(8, 2, hidden=[16], seed=0), "auto")],
)
def test_it_learns_a_wave_and_is_saved_and_given_back(make, trainer, tmp_path):
    wave, steps = 5 + np.sin(0.9 * np.arange(125)), 60 if trainer == "cma-es" else 150
    model = Forecaster(5, model=make(), trainer=trainer, season=1, transform="none", members=1, steps=steps)
    assert mae(model.fit(wave[:120]).predict(), wave[120:]) < 0.15
    ((name, (net,)),) = model.networks.items()
    assert type(net) is type(make()) and name == type(net).__name__
    model.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model", model=None if isinstance(net, WindowMLP) else make())
    assert loaded.predict(level=80).equals(model.predict(level=80))


def test_a_window_has_the_columns_of_the_data_module():
    steps, net = torch.arange(8.0), Window(4)
    net.register_forward_pre_hook(lambda module, arguments: setattr(module, "seen", arguments[0]))
    covariates = torch.stack([10 + steps, 20 + steps], 1)[None]
    recent = windows.Window(2 * steps[None, :6], None, None, covariates, covariates[..., :1], None, None)
    Adapted(net)(LevelColumns(4, 2, past=1, future=1).encode(recent).x)
    assert net.seen[0].T.tolist() == [[2, 3, 4, 5], [12, 13, 14, 15], [22, 23, 24, 25], [24, 25, 26, 27]]


def test_it_learns_from_covariates():
    visits, price = noise(152, 1), noise(152, 2)
    y = 2 * np.roll(visits, 2) + 3 * price
    model = Forecaster(2, model=Window(4), members=1, steps=150, past_covariates="visits", future_covariates="price")
    assert mae(model.fit(frame([*y[:150], np.nan, np.nan], visits=visits, price=price)).predict(), y[150:]) < 0.3


@pytest.mark.parametrize(
    ("net", "settings", "message"),
    [
        (Window(2), {}, r"must map \[batch, 4, 1\] to \[batch, 2\]"),
        (WindowMLP(4, 2, 2, 2), {"past_covariates": ["x"]}, "gives 4 values for a window"),
        (Window(), {"lags": 5}, "context is 4"),
        (Window(), {"strategy": "direct"}, "with 3 outputs, not 2"),
        (nn.Sequential(nn.Linear(4, 2), nn.Linear(3, 1)), {}, "or declare a window"),
    ],
)
def test_a_module_that_does_not_fit_is_refused(net, settings, message):
    with pytest.raises(ValueError, match=message):
        Forecaster(3, model=net, **settings).fit(frame(noise(40), x=noise(40, 1)))
