import pytest

from tests.reproduce.quick import run_quick


def test_the_quick_run_has_the_baselines_known_errors(data_dir, tmp_path, monkeypatch):
    rows = run_quick("cats", data_dir, tmp_path, monkeypatch)

    def scores(method):
        return [each["mean"] for each in rows["The withheld values", method, "MSE"]["scores"]]

    assert scores("Last value") == pytest.approx([1759.2, 1756.8], abs=0.05)
    assert scores("Straight line") == pytest.approx([646.4, 365.9], abs=0.05)
    assert scores("PSO-EA, mean of the seeds' forecasts")[0] < scores("PSO-EA, small steps")[0]
