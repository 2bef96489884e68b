import itertools

import pytest

from tsnets.forecast import budget
from tsnets.forecast.budget import Budget


def test_parts_report_within_their_share():
    calls = []
    second = Budget(lambda *call: calls.append(call)).split([1, 3])[1]
    assert list(second.steps(3, "work")) == pytest.approx([0, 1 / 3, 2 / 3])
    assert calls == [(0.25, "work"), (0.5, "work"), (0.75, "work")]


def test_a_part_stops_when_its_share_of_the_budget_is_spent(monkeypatch):
    monkeypatch.setattr(budget.time, "monotonic", itertools.count().__next__)
    whole = Budget(seconds=20, began=0)
    assert len(list(whole.split([1, 1])[0].steps(1000, "work"))) == 9  # 85% of half of 20 ticks
    assert whole.notes == {"the time budget cut short work"}
