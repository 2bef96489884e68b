import pytest
import torch

from tests.population.cases import normal
from tsnets.trainers import Descent


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("optimizer", ["adam", "lbfgs"])
def test_a_line_is_fitted_in_half_precision_though_one_gradient_is_zero(optimizer, dtype):
    x = normal(32, 2) * torch.tensor([1.0, 0.0])
    line = torch.nn.Linear(2, 1, bias=False, dtype=dtype)
    descent = Descent(line, optimizer=optimizer, center=torch.tensor([0.0, 1.0]), iterations=2)
    descent.run((x.to(dtype), (x[:, :1] / 4).to(dtype)), steps=100)
    torch.testing.assert_close(descent.vectors, torch.tensor([[0.25, 1.0]], dtype=dtype), atol=0.01, rtol=0)
