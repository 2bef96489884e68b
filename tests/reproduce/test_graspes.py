import pytest

from tests.reproduce.quick import run_quick


def test_the_quick_run_has_the_random_walks_known_errors(data_dir, tmp_path, monkeypatch):
    rows = run_quick("graspes", data_dir, tmp_path, monkeypatch)
    assert rows["Dow Jones", "Random walk", "MSE"]["scores"][0]["mean"] == pytest.approx(8.3495e-4, abs=5e-9)
    assert rows["S&P 500", "Random walk", "MSE"]["scores"][0]["mean"] == pytest.approx(1.0078e-4, abs=5e-9)
    assert rows["Dow Jones", "Random walk", "MAPE"]["scores"][0]["mean"] < 20  # The target of 0 is left out.
    assert [len(set(each["values"])) for each in rows["Dow Jones", "GRASPES", "Theil's U"]["scores"]] == [10] * 3
