import pytest

from tests.reproduce.quick import run_quick


def test_the_quick_run_has_the_naive_figure_and_strategy_1_in_full(data_dir, tmp_path, monkeypatch):
    rows = run_quick("pavlidis", data_dir, tmp_path, monkeypatch)
    naive, first = (rows["Laser, one step ahead", name, "NMSE"]["scores"][0] for name in ("Naive", "DE1, best/1"))
    assert naive["mean"] == pytest.approx(0.952, abs=5e-4)
    assert len(set(first["values"])) == 10
    assert first["mean"] <= 0.30
