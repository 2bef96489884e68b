import torch

from tsnets.forecast.members.state_space.evidence import without_echoes


def test_only_the_lags_of_another_input_are_blanked():
    u, other = torch.randn(2, 60, generator=torch.Generator().manual_seed(0))
    weekly = (torch.arange(50) % 7 == 0).float()
    inputs = torch.stack([u[7:57], u[10:], other[:50], u[9:59], weekly, weekly.roll(7)], 1)[None]
    assert without_echoes(inputs)[0].any(0).tolist() == [False, True, True, False, True, True]
