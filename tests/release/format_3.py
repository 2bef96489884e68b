"""Forecaster files of format 3, with every kind of member and of effect.

`python -m tests.release.format_3` wrote them once, beside what they answered. They are never written again. To keep
them small, a tiny network with random weights stood in for the pretrained one.
"""

import json
from pathlib import Path
from unittest import mock

import torch

from tests.release import format_2
from tests.release.cases import HORIZON, Fit, columns
from tests.release.format_2 import SMALL, shops, with_a_newcomer
from tsnets import Forecaster, PriorFitted

SAVED = Path(__file__).with_name("format-3")
ASKED = {"level": [80], "quantiles": [0.3], "mean": True}
FITS = format_2.FITS | {
    "untidy": Fit(shops, format_2.FITS["untidy"].settings | {"signs": {"open": 1}}),
    "decision": Fit(with_a_newcomer, SMALL | {"loss": "pinball", "quantile": 0.8, "holidays": "CN"}),
}


def answers(model, case):
    return {"stored": model.predict(**ASKED), "new": model.predict(case.history(later=True), **ASKED)}


def tiny_network():
    network, generator = PriorFitted(width=8, depth=1, seed=0), torch.Generator().manual_seed(0)
    for layer in (network.layers.step_out, network.layers.phase_out):
        torch.nn.init.normal_(layer.weight, std=0.2, generator=generator)
    return network.half().float()


if __name__ == "__main__":
    SAVED.mkdir()
    for name, case in FITS.items():
        own = {"model": case.module()} if case.module else {}
        with mock.patch.object(PriorFitted, "pretrained", tiny_network):
            model = Forecaster(HORIZON, **case.settings, **own).fit(case.history())
        model.save(SAVED / f"{name}.tsnets")
        recorded = {key: columns(table) for key, table in answers(model, case).items()}
        (SAVED / f"{name}.json").write_text(json.dumps(recorded | {"notes": model.summary().notes}) + "\n")
