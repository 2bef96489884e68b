import re

import pytest

from tsnets.population import checking
from tsnets.population.cpu.backend import CpuBackend


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(checking, "COMPARED", checking.COMPARED[:1])
    monkeypatch.setattr(checking, "TIMED", checking.COMPARED[0])


def test_check_shows_the_error_and_the_times_of_each_sweep(run):
    shown = run("check RecurrentMLP").stdout
    rows = re.findall(r"^RecurrentMLP +(\w+) +(\S+) +[\d.]+ +[\d.]+ +ok", shown, re.MULTILINE)
    assert [(sweep, float(error) < 1e-5) for sweep, error in rows[:2]] == [("fitness", True), ("gradient", True)]


def test_check_fails_if_a_kernel_is_wrong(run, monkeypatch):
    launch = CpuBackend._launch
    monkeypatch.setattr(CpuBackend, "_launch", lambda *arguments: 1.01 * launch(*arguments))
    assert re.search(r"fitness +1.0e-02.*FAILED", run("check RecurrentMLP", status=1).stdout)
