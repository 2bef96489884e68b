import pytest

from tsnets.datasets import split_in_time


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({}, [(0, 80), (80, 100), (100, 100)]),
        ({"validation": 0.29, "test": 10}, [(0, 61), (61, 90), (90, 100)]),
        ({"train": 50, "validation": 0, "test": 10}, [(0, 50), (50, 50), (50, 60)]),
        ({"train": (5, 40), "validation": (45, None)}, [(5, 40), (45, 100), (100, 100)]),
        ({"validation": 10, "test": [70, 90]}, [(0, 60), (60, 70), (70, 90)]),
    ],
)
def test_parts_worked_by_hand(parts, expected):
    assert [(span.start, span.stop) for span in split_in_time(100, **parts)] == expected


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"train": 60, "validation": (50, 70)}, "validation starts at 50, before the train part ends at 60"),
        ({"train": 90}, "validation would end at 110"),
        ({"validation": 1.0}, "left for training"),
        ({"test": 1.5}, "from 0 to 1"),
        ({"test": (9, 3)}, "the stop of test"),
    ],
)
def test_refusals_name_the_cause(parts, message):
    with pytest.raises(ValueError, match=message):
        split_in_time(100, **parts)
