import pytest

from tests.reproduce.quick import run_quick


@pytest.mark.slow
def test_the_quick_run_finds_the_embedding_learns_on_both_scalings_and_draws(data_dir, tmp_path, monkeypatch):
    rows = run_quick("pavlidis", data_dir, tmp_path, monkeypatch, "--plot", "pictures")
    found = {key[2]: row["scores"][0]["mean"] for key, row in rows.items() if "embedding" in key[0]}
    assert found == {"delay": 2, "dimension": 5}
    for scaling in ("Series in [-1, 1]", "Series standardised"):
        naive, first = (rows[scaling, name, "NMSE"]["scores"][0] for name in ("Naive", "DE1, best/1"))
        assert naive["mean"] == pytest.approx(0.952, abs=5e-4)
        assert len(set(first["values"])) == 10
        assert first["mean"] < 0.7
        assert rows[scaling, "DE1, best/1", "NMSE, maximum"]["scores"][0]["mean"] == max(first["values"])
    hybrid = rows["Series in [-1, 1]: the hybrid trainer", 'Forecaster(trainer="hybrid")', "NMSE"]
    assert hybrid["scores"][0]["mean"] < 0.7
    assert sorted(file.name for file in (tmp_path / "pictures").iterdir()) == ["pavlidis-embedding.png", "pavlidis.png"]
