import pytest

from tests.reproduce.quick import run_quick


@pytest.mark.slow
def test_the_quick_run_has_the_baselines_figures_and_networks_that_beat_naive(data_dir, tmp_path, monkeypatch):
    rows = run_quick("forsberg", data_dir, tmp_path, monkeypatch)
    training = {key[1]: rows.pop(key)["scores"][0]["best"] for key in list(rows) if "Section 5" in key[0]}
    found = {key[1:]: row["scores"][0]["best"] for key, row in rows.items()}
    later = {key[1:]: row["scores"][-1]["best"] for key, row in rows.items() if row["scores"][-1]}
    for name, naive, smoothing in (("Fed funds", 0.20179, 0.1878), ("GDP", 0.17698, 0.1494)):
        assert found[f"{name} naive", "RMS"] == pytest.approx(naive, abs=5e-6)
        assert found[f"{name} smoothing, fitted on validation", "RMS"] == pytest.approx(smoothing, abs=2e-4)
        runs = [value for (method, measure), value in found.items() if name in method and measure == "validation RMS"]
        assert found[f"{name} DTPN, best on validation", "RMS"] == min(runs) < naive
        assert later[f"{name} DTPN, best on validation", "RMS"] < 0.95 * later[f"{name} naive", "RMS"]
        assert training[f"{name} DTPN, each run's best on training"] < training[f"{name} smoothing"]
    assert training["GDP ARMA"] > training["GDP ARMA with a constant"]  # Growth has a mean far from zero.
    assert later["Fed funds, best DTPN", "recent errors"] > 0.2  # Its large errors come in spells.
