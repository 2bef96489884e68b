import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from tsnets.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0, stdin=None):
        result = CliRunner().invoke(main, line, input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def sales(tmp_path):
    """Six years of months with a plain season, as a frame and as sales.csv."""
    noise = np.random.default_rng(0).normal(0, 0.3, 72)
    months = pd.date_range("2015-01-01", periods=72, freq="MS")
    frame = pd.DataFrame({"month": months, "sales": (100 + 10 * np.sin(np.arange(72) * np.pi / 6) + noise).round(2)})
    frame.to_csv(tmp_path / "sales.csv", index=False)
    return frame
