import pytest

from tests.reproduce.quick import run_quick

NAIVE = {
    "I": (0.01843, 0.02093),
    "Id": (0.01843, 0.02093),
    "II": (0.02754, 0.01632),
    "IId": (0.02754, 0.01632),
    "IIId": (0.07043, 0.05638),
}


@pytest.mark.slow
def test_the_quick_run_has_the_naive_figures_and_gains_that_follow_from_the_errors(data_dir, tmp_path, monkeypatch):
    rows = {key[1:]: row["scores"] for key, row in run_quick("hulthen", data_dir, tmp_path, monkeypatch).items()}
    for name, expected in NAIVE.items():
        train, validation = (rows[f"{name} naive", f"{part} RMS"][0]["mean"] for part in ("training", "validation"))
        assert (train, validation) == pytest.approx(expected, abs=5e-6)
        method = f"{name} RNN from FFNN"
        error, later = rows[method, "validation RMS"]
        assert error["best"] <= 1.0001 * rows[f"{name} FFNN", "validation RMS"][0]["best"]
        gain, later_gain = (each["mean"] for each in rows[method, "gain of the best run on validation"])
        assert gain == pytest.approx(100 * (1 - error["best"] / validation), abs=1e-3)
        chosen = later["values"][error["values"].index(error["best"])]
        naive_later = rows[f"{name} naive", "validation RMS"][1]["mean"]
        assert later_gain == pytest.approx(100 * (1 - chosen / naive_later), abs=1e-3)
