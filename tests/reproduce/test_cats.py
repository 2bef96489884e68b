import pytest

from tests.reproduce.quick import run_quick


@pytest.mark.slow
def test_the_quick_run_has_the_baselines_known_errors_and_swarms_that_learn(data_dir, tmp_path, monkeypatch):
    rows = run_quick("cats", data_dir, tmp_path, monkeypatch)

    def scores(method):
        return [each["mean"] for each in rows["The withheld values", method, "MSE"]["scores"]]

    assert scores("Last value") == pytest.approx([1759.2, 1756.8], abs=0.05)
    assert scores("Straight line") == pytest.approx([646.4, 365.9], abs=0.05)
    assert scores("The best that a tanh output on levels allows")[0] == pytest.approx(5008, abs=1)

    training = {key[1]: row["scores"][0]["mean"] for key, row in rows.items() if key[0].startswith("All five blocks")}
    for method in ("PSO, small steps", "PSO-EA, small steps"):
        assert training[method] < 0.8 * training[f"{method}, first population"]
    artificial = {key[1]: row["scores"][0]["mean"] for key, row in rows.items() if "artificial" in key[0]}
    assert artificial["Ours"] < artificial["Straight line"]
