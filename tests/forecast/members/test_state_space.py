import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from tests.forecast.series import noise
from tsnets import Forecaster
from tsnets.forecast.members.state_space.cell import Weights
from tsnets.forecast.members.state_space.evidence import dead_times, state_evidence
from tsnets.forecast.members.state_space.simulator import Design, Simulator

NAME = "state-space networks"


def lagging(u, delay=3, pole=0.8):
    return lfilter([0] * delay + [1], [1, -pole], u)


def experiment(length, seed=0, name="a", gain=1.0, rest=0):
    """A saturating drive with a dead time. Its input is still for `rest` steps."""
    u = noise(length, seed) * (np.arange(length) >= rest)
    return pd.DataFrame({"unique_id": name, "ds": range(length), "u": u, "y": gain * lagging(u.clip(-1, 1), 7)})


def error(model, test, given):
    found = model.predict(test[:given], future=test[given:].drop(columns="y"), horizon=len(test) - given)
    return np.sqrt(np.mean((found["forecast"].to_numpy() - test["y"].to_numpy()[given:]) ** 2)) / test["y"].std()


def signals(*columns):
    return torch.tensor(np.column_stack(columns))[None]


def fitted(data, **settings):
    return Forecaster(20, **{"future_covariates": "u", "steps": 5, "members": 3} | settings).fit(data)


@pytest.fixture(scope="module")
def model():
    data = experiment(500)
    return fitted(data.assign(y=(data["y"] + 0.02 * noise(500, 9)).mask(data["ds"] % 97 == 50)))


def test_a_long_free_run_beats_any_linear_model(model):
    test = experiment(600, 1)
    best_linear = np.sqrt(1 - np.corrcoef(test["y"], lagging(test["u"], 7))[0, 1] ** 2)
    assert error(model, test, 50) < best_linear / 4
    assert model.summary().members.set_index("member").loc[NAME, "weight"] > 0.95


@pytest.mark.parametrize("given", [1, 30])
def test_a_history_at_rest_does_not_hold_the_forecast_there(model, given):
    assert error(model, experiment(300, 2, rest=30), given) < 0.1


def test_an_input_far_outside_gives_a_bounded_forecast_and_a_wider_interval(model):
    future = pd.DataFrame({"ds": range(500, 520), "u": 1.0})
    near = model.predict(future=future, level=80)
    with pytest.warns(UserWarning, match="'u' reaches"):
        far = model.predict(future=future.assign(u=1e6), level=80)
    assert far["forecast"].abs().max() < 15
    assert (far["forecast-hi-80"] - far["forecast"] > near["forecast-hi-80"] - near["forecast"]).all()


def test_a_file_keeps_the_networks(model, tmp_path):
    model.save(tmp_path / "plant.tsnets")
    loaded, test = Forecaster.load(tmp_path / "plant.tsnets"), experiment(100, 1)
    assert error(loaded, test, 30) == error(model, test, 30)
    assert len(loaded.networks[NAME]) == 3


@pytest.mark.slow
def test_with_no_lags_the_measured_outputs_are_not_read():
    blind, test = fitted(experiment(500), lags=0), experiment(300, 1)
    spoilt = test.assign(y=np.where(test["ds"] < 100, noise(300), test["y"]))
    assert error(blind, test, 100) < 0.1
    assert error(blind, spoilt, 100) * spoilt["y"].std() == pytest.approx(
        error(blind, test, 100) * test["y"].std(), rel=0.01
    )
    with pytest.raises(ValueError, match="future_covariates alone"):
        Forecaster(3, lags=0)


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "ensembles"), [(1, 1), (-3, 2)])
def test_experiments_share_their_networks_only_if_they_are_on_one_system(gain, ensembles):
    model = fitted(pd.concat([experiment(300), experiment(300, 1, "b", gain)]), steps=1, members=1)
    assert len(model.networks[NAME]) == ensembles


@pytest.mark.parametrize("seed", range(3))
def test_only_an_input_that_acts_through_a_state_is_evidence(seed):
    u, other = noise(500, seed), noise(500, seed + 10)
    for lasting in lagging(u), lagging(u, 20, 0.5), lagging(np.abs(u)), lagging(u, 0, 0.98):
        assert state_evidence(signals(u, lasting + 0.1 * other)).prior > 1
    for static in other, other.cumsum(), np.exp(u / 2) + 0.1 * other.cumsum(), u + np.roll(u, 1) + 0.2 * other:
        assert state_evidence(signals(u, static)).prior < 0.1


def test_each_input_has_its_own_dead_time():
    first, second = noise(800), noise(800, 1)
    found = dead_times(signals(first, second, lagging(first, 4) + lagging(second, 17) + 0.1 * noise(800, 2)))
    assert 2 <= found[0] <= 4
    assert 15 <= found[1] <= 17


@pytest.mark.slow
def test_the_networks_run_in_onnxruntime_on_any_number_of_series_of_any_length():
    runtime, _ = pytest.importorskip("onnxruntime"), pytest.importorskip("onnxscript")
    random = torch.Generator().manual_seed(0)

    def request(series, length):
        history, inputs = (
            torch.randn(series, length, generator=random),
            torch.randn(series, length + 5, 1, generator=random),
        )
        return history.masked_fill(history > 1.5, torch.nan).double(), inputs.double()

    class FiveSteps(Simulator):
        def forward(self, history, inputs):
            return super().forward(history, inputs, 5)

    weights = Weights(*(0.2 * torch.randn(4, *shape, generator=random) for shape in [(6, 3), (9, 2), (1, 2), (3, 3)]))
    moments = torch.tensor([[0.0, 0], [1, 1], [-2, -2], [2, 2]])
    module = FiveSteps(weights, Design((2,), 2, False, True, 10), moments, torch.ones(3)).eval()
    free = dict.fromkeys((0, 1), torch.export.Dim.DYNAMIC)
    graph = torch.export.export(module, request(3, 60), dynamic_shapes=(free, free))
    session = runtime.InferenceSession(torch.onnx.export(graph, verbose=False).model_proto.SerializeToString())
    for history, inputs in request(1, 200), request(6, 48):
        (found,) = session.run(None, {"history": history.numpy(), "inputs": inputs.numpy()})
        assert found == pytest.approx(module(history, inputs).detach().numpy(), abs=1e-4)
