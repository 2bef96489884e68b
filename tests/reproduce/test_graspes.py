import pytest

from tests.reproduce.quick import run_quick


@pytest.mark.slow
def test_the_quick_run_has_the_random_walks_known_errors_and_beats_it_on_monthly_changes(
    data_dir, tmp_path, monkeypatch
):
    rows = run_quick("graspes", data_dir, tmp_path, monkeypatch)
    assert rows["Dow Jones", "Random walk", "MSE"]["scores"][0]["mean"] == pytest.approx(8.3495e-4, abs=5e-9)
    assert rows["S&P 500", "Random walk", "MSE"]["scores"][0]["mean"] == pytest.approx(1.0078e-4, abs=5e-9)
    assert rows["Dow Jones", "Random walk", "MAPE"]["scores"][0]["mean"] < 20  # The target of 0 is left out.
    on_levels = rows["Dow Jones", "GRASPES on levels", "Theil's U"]["scores"]
    assert [len(set(each["values"])) for each in on_levels] == [10] * 3
    assert rows["S&P 500", "GRASPES on differences", "Theil's U"]["scores"][0]["mean"] < 0.95
    hindsight = rows["Dow Jones", "AR(1) fitted to the test part", "Theil's U"]["scores"][0]["mean"]
    assert hindsight == pytest.approx(0.9837, abs=5e-5)
