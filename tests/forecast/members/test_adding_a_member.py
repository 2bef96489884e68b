"""A built-in member, added as the page on the architecture says."""

import numpy as np
import pytest
import torch

from tests.forecast.series import noise, quick
from tsnets import Forecaster
from tsnets.forecast.inputs.tensors import latest
from tsnets.forecast.members import defaults
from tsnets.forecast.members.base import Member, Plan


class Drift(Member):
    kind = "drift"

    def __init__(self, slope):
        super().__init__()
        self.slope = slope

    def forward(self, reading):
        steps = torch.arange(1, reading.horizon + 1).to(reading.history)
        return reading.around(latest(reading.history) + self.slope * steps)

    def state(self):
        return {"slope": self.slope}

    @classmethod
    def from_state(cls, state, module):
        return cls(state["slope"])


class DriftPlan(Plan):
    name, prior, purpose = "drift", 0.5, "the last value, and the panel's usual slope"

    @classmethod
    def of(cls, study, settings):
        return cls() if study.length >= 10 else None

    def fit(self, study, lessons, settings, budget, validated):
        return Drift(float(np.median([np.nanmean(np.diff(each.y)) for each in study.panel.histories])))


def test_it_earns_weight_and_survives_saving(monkeypatch, tmp_path):
    monkeypatch.setattr(defaults, "PLANS", [*defaults.PLANS, DriftPlan])
    model = quick(model="pretrained").fit((3 + noise(200)).cumsum())
    model.save(tmp_path / "m")
    loaded = Forecaster.load(tmp_path / "m")
    members = loaded.summary().members.set_index("member")
    assert members.loc["drift", "weight"] > 0.1
    assert members.loc["drift", "error"] < 0.5
    assert loaded.predict(level=80).equals(model.predict(level=80))


def test_alone_it_continues_a_line(monkeypatch, tmp_path):
    monkeypatch.setattr(defaults, "PLANS", [DriftPlan])
    Forecaster(3).fit(2.0 * np.arange(30)).save(tmp_path / "m")
    assert Forecaster.load(tmp_path / "m").predict()["forecast"].tolist() == pytest.approx([60, 62, 64], rel=1e-4)
