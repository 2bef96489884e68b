"""Models from outside, in the combination."""

import copy
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from click.testing import CliRunner
from scipy.stats import norm
from torch import nn

from tests.forecast.series import frame, mae, noise, seasonal
from tsnets import Forecaster, PriorFitted
from tsnets.cli import main
from tsnets.forecast import Member
from tsnets.forecast.members.naive import Naive

SPREAD = torch.linspace(-1, 1, 9)
DECILES = [tenth / 10 for tenth in range(1, 10)]
WALK = 100 + 5 * noise(124).cumsum()


def alone(*members, **settings):
    """Beside only the pretrained network, so that nothing is trained."""
    return Forecaster(4, model="pretrained", extra_members=list(members), **settings)


def weights(model):
    return model.summary().members.set_index("member")["weight"].to_dict()


def oracle(history, horizon):
    """It knows the walk, and how far each history has come."""
    known = (~history.isnan()).sum(1, keepdim=True) + torch.arange(horizon)
    return torch.tensor(WALK)[known.clamp(max=len(WALK) - 1), None] + 0.1 * SPREAD


class Last(nn.Module):
    def __init__(self, width=1.0):
        super().__init__()
        self.width = nn.Parameter(torch.tensor(width))

    def forward(self, history, horizon):
        return (history[:, -1:, None] + self.width * SPREAD).expand(-1, horizon, -1)


class Mean:
    """With the methods of a statsforecast model."""

    def forecast(self, y, h, level=()):
        bounds = {
            f"{side}-{n}": norm.ppf(0.5 + sign * n / 200) for n in level for side, sign in [("lo", -1), ("hi", 1)]
        }
        return {name: np.full(h, y.mean() + score) for name, score in (bounds | {"mean": 0}).items()}


class MeanWithoutIntervals(Mean):
    def forecast(self, y, h):
        return super().forecast(y, h)


def test_a_good_one_takes_over_and_a_bad_one_does_no_harm():
    model = alone(oracle, lambda history, horizon: oracle(history, horizon) + 60).fit(WALK[:120])
    assert weights(model)["oracle"] > 0.95 and weights(model)["<lambda>"] < 0.01
    assert mae(model.predict(), WALK[120:]) < 0.1 * mae(alone().fit(WALK[:120]).predict(), WALK[120:])


def test_it_is_shown_a_copy_of_the_data_with_their_gaps():
    seen, gappy = [], np.where(np.arange(30) == 7, np.nan, seasonal(30))

    def spoiler(history, horizon):
        seen.append(history.clone())
        return Last()(history.zero_(), horizon).detach().numpy()

    predicted = alone(spoiler).fit({"a": gappy, "b": WALK[:28]}).predict(members=True)
    np.testing.assert_allclose(seen[-1], [gappy, [np.nan, np.nan, *WALK[:28]]], rtol=1e-6)
    assert predicted["forecast-by-pretrained"].min() > 20


def test_every_kind_joins_under_a_name_of_its_own():
    class Doubling(Member):
        def forward(self, reading):
            return reading.around(2 * reading.history[:, -1:].expand(-1, reading.horizon))

    members = Last(), Last(2.0), Mean(), MeanWithoutIntervals(), Doubling(), Naive(), PriorFitted.pretrained()
    found = alone(*members).fit(WALK).predict(members=True).iloc[0].filter(like="forecast-by-")
    expected = {"Last": WALK[-1], "Last 2": WALK[-1], "Naive": WALK[-1], "Doubling": 2 * WALK[-1]}
    expected |= {"Mean": WALK.mean(), "MeanWithoutIntervals": WALK.mean(), "PriorFitted": found.iloc[0]}
    assert {name: found[f"forecast-by-{name}"] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_a_real_statsforecast_model_gives_its_own_deciles():
    models = pytest.importorskip("statsforecast.models")
    model = alone(models.RandomWalkWithDrift(), models.WindowAverage(3)).fit(WALK)
    found, own = model.predict(members=True), models.RandomWalkWithDrift().forecast(WALK, 4)["mean"]
    np.testing.assert_allclose(found["forecast-by-RandomWalkWithDrift"], own, rtol=1e-4)
    np.testing.assert_allclose(found["forecast-by-WindowAverage"], WALK[-3:].mean(), rtol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda deciles: 1 / 0, "failed with ZeroDivisionError"),
        (lambda deciles: None, "returned a NoneType"),
        (lambda deciles: deciles[..., 4], r"returned the shape \[1, 4\] where \[1, 4, 9\]"),
        (lambda deciles: deciles * torch.nan, "returned nothing but NaN"),
        (lambda deciles: deciles * torch.inf, "returned nothing but"),
        (lambda deciles: deciles * 1e20, "returned nothing but"),
    ],
)
def test_one_that_fails_is_named_and_left_out(spoil, reason, tmp_path):
    def broken(history, horizon):
        return spoil(Last()(history, horizon))

    with pytest.warns(UserWarning, match=f"broken was left out, as it {reason}"):
        model = alone(broken).fit(WALK[:40])
    assert "broken was left out" in str(model.summary()) and "broken" not in weights(model)
    model.save(tmp_path / "model")
    assert Forecaster.load(tmp_path / "model").predict(level=80).equals(alone().fit(WALK[:40]).predict(level=80))


def test_one_that_fails_later_is_left_out_of_that_forecast():
    def fussy(history, horizon):
        assert history.shape[1] <= 120
        return oracle(history, horizon)

    model = alone(fussy).fit(WALK[:120])
    with pytest.warns(UserWarning, match="fussy was left out of some forecasts"):
        predicted = model.predict(WALK, members=True)
    np.testing.assert_allclose(predicted["forecast"], predicted["forecast-by-pretrained"], rtol=1e-5)


def test_a_file_names_the_code_and_holds_the_weights(tmp_path):
    given = Last(3.0)
    model = alone(given, oracle).fit(WALK[:120])
    module = model.to_module()
    module(*model.to_inputs())[..., -1].sum().backward()
    (width,) = (weight for name, weight in module.named_parameters() if name.endswith("width"))
    assert width.grad > 0
    width.data += 1
    model.load_module(module).save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model", extra_members=[given, oracle])
    assert loaded.predict(level=80).equals(model.predict(level=80)) and given.width == 3
    for members, message in [
        ([], "uses the extra member Last"),
        ([oracle], "are: Last, oracle"),
        ([oracle] * 2, "match"),
    ]:
        with pytest.raises(ValueError, match=message):
            Forecaster.load(tmp_path / "model", extra_members=members)


def test_what_is_no_model_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="an extra member must be"):
        alone(3)
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(ValueError, match=r"tsnets\[chronos\]"):
        alone("amazon/chronos-2").fit(WALK)


@pytest.fixture(scope="module")
def chronos_folder(tmp_path_factory):
    """A Chronos-2 with tiny random weights."""
    chronos, folder = pytest.importorskip("chronos.chronos2"), tmp_path_factory.mktemp("models") / "tiny"
    patches = {"input_patch_size": 8, "input_patch_stride": 8, "output_patch_size": 8}
    config = chronos.Chronos2CoreConfig(d_model=8, d_kv=4, d_ff=8, num_layers=1, num_heads=2)
    config.chronos_config = {"context_length": 64, "quantiles": DECILES, "use_reg_token": True, **patches}
    config.chronos_pipeline_class = "Chronos2Pipeline"
    with torch.random.fork_rng():
        torch.manual_seed(0)
        chronos.Chronos2Model(config).save_pretrained(folder)
    return folder


@pytest.mark.slow
def test_chronos_gives_its_own_forecast_silently_and_survives_saving(chronos_folder, tmp_path, capfd):
    from chronos import BaseChronosPipeline

    capfd.readouterr()
    with warnings.catch_warnings(action="error", category=UserWarning):
        model = alone(chronos_folder, Last()).fit(WALK)
    assert capfd.readouterr() == ("", "")
    own = BaseChronosPipeline.from_pretrained(chronos_folder).predict([torch.tensor(WALK)], 4)[0][0].sort(0).values[4]
    np.testing.assert_allclose(model.predict(members=True)[f"forecast-by-{chronos_folder}"], own, rtol=1e-4)
    model.save(tmp_path / "model")
    assert Forecaster.load(tmp_path / "model", extra_members=[Last()]).predict().equals(model.predict())
    module, inputs = model.to_module(), model.to_inputs()
    assert torch.equal(pickle.loads(pickle.dumps(copy.deepcopy(module)))(*inputs), module(*inputs))


@pytest.mark.slow
def test_chronos_is_shown_the_covariates(chronos_folder):
    data = frame([*WALK[:120], *[np.nan] * 4], visits=noise(124, 1), price=noise(124, 2))
    model = alone(chronos_folder, past_covariates="visits", future_covariates="price").fit(data)
    before, after = (model.predict(each, members=True) for each in (data, data.assign(visits=noise(124, 3))))
    assert before["forecast-by-pretrained"].equals(after["forecast-by-pretrained"])
    assert not before[f"forecast-by-{chronos_folder}"].equals(after[f"forecast-by-{chronos_folder}"])


@pytest.mark.slow
def test_the_command_line_takes_chronos_and_a_file_alone_downloads_nothing(chronos_folder, tmp_path, monkeypatch):
    def run(command):
        return CliRunner().invoke(main, command.split())

    monkeypatch.chdir(chronos_folder.parent)
    frame(WALK).to_csv(tmp_path / "y.csv", index=False)
    common = f"{tmp_path}/y.csv -H 4 --model pretrained --extra-member tiny"
    assert run(f"forecast {common} --save {tmp_path}/model -o {tmp_path}/first.csv").exit_code == 0
    assert run(f"backtest {common}").exit_code == 0

    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patched:
        patched.setattr("chronos.BaseChronosPipeline.from_pretrained", lambda *_, **__: pytest.fail("it was fetched"))
        assert "'tiny', which is not on this machine" in run("predict model").output
    assert run(f"predict model --extra-member {chronos_folder} -o again.csv").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("first.csv"))
