"""The forecaster as a module, against `predict`."""

import copy
import pickle

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from tests.forecast.model.fits import CASES, assert_agree, awkward, fitted, months, own_module, predicted, shops
from tests.forecast.series import frame, seasonal
from tsnets import MLP, Forecaster
from tsnets.datasets.transforms import Difference, Log, RangeScale, RelativeDifference, Tanh, Transform

QUICK = "shops", "pretrained", "elman", "own-local", "transform", "time-zone"
every_case = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CASES]
)


@every_case
def test_it_agrees_with_predict_in_either_precision(name):
    model = fitted(name)
    module, inputs, expected = model.to_module(), model.to_inputs(), predicted(model)
    assert_agree(module(*inputs), expected, inputs[0])
    single = [each.float() if each.is_floating_point() else each for each in inputs]
    assert module(*single).dtype == torch.float32
    assert_agree(module.float()(*single), expected, inputs[0])
    assert_agree(model.to_module().double()(*inputs), expected, inputs[0])
    for row in range(len(expected)):
        assert_agree(module(*(each[row, None] for each in inputs)), expected[row, None], inputs[0][row, None])


@every_case
def test_gradients_are_finite_whatever_the_history(name):
    model = fitted(name)
    module, (history, *others) = model.to_module(), model.to_inputs()
    histories = awkward(history) if name != "transform" else awkward(history)[:3]
    count, inputs = 2 * len(histories), [torch.cat(2 * histories)]
    inputs += [torch.cat([each] * count) for each in others]
    inputs[1][len(inputs[1]) // 2 :] = -1  # as series that were not fitted
    leaves = [each.requires_grad_() for each in inputs if each.is_floating_point()]
    deciles = module(*inputs)
    assert deciles.isfinite().all()
    deciles.sum().backward()
    gradients = {key: each.grad for key, each in [*module.named_parameters(), *enumerate(leaves)]}
    assert [key for key, each in gradients.items() if each is not None and not each.isfinite().all()] == []
    assert gradients[0][0].any() and not gradients[0][inputs[0].isnan()].any()
    for member in module.combination.members:
        assert all(weight.grad.any() for weight in list(member.parameters())[-1:])


@every_case
def test_it_is_copied_pickled_and_moved_to_another_device(name):
    module, inputs = fitted(name).to_module(), fitted(name).to_inputs()
    expected = module(*inputs)
    assert torch.equal(pickle.loads(pickle.dumps(copy.deepcopy(module)))(*inputs), expected)
    if name == "shops" or name not in QUICK:  # The meta device is slow.
        found = module.to("meta")(*(each.to("meta") for each in inputs))
        assert found.is_meta and found.shape == expected.shape


def test_the_gradient_for_a_price_is_the_slope_of_predict():
    model, data = fitted("shops"), shops()
    inputs = dict(zip(model.to_module().signature.inputs, model.to_inputs(), strict=True))
    inputs["covariates"].requires_grad_()
    model.to_module()(*inputs.values())[0, 1, 4].backward()

    def at(change):
        moved = data.assign(price=data["price"] + change * (data.index == 401))
        return predicted(model, moved)[0, 1, 4].item()

    assert inputs["covariates"].grad[0, 401, 1].item() == pytest.approx((at(0.005) - at(-0.005)) / 0.01, rel=0.02)


def test_it_takes_newer_unfitted_and_overlong_series():
    model = fitted("pretrained")
    data = pd.concat([frame(100 * seasonal(2300), "a"), frame(seasonal(5), "new"), frame(seasonal(70), "b")])
    history, series, *others = model.to_inputs(data)
    assert series.tolist() == [1, -1, 0] and history.shape == (3, 2048)
    longer = torch.cat([torch.full((3, 9), -1e6), history], 1)
    assert_agree(model.to_module()(longer, series, *others), predicted(model, data), history)


@pytest.mark.parametrize(
    "steps",
    [
        [Log(2), Difference(3), RangeScale(0, 2), Tanh(0.3)],
        [RelativeDifference(), "standardize", Difference()],
    ],
)
def test_transforms_in_torch_do_what_those_in_numpy_do(steps):
    class Own(Transform):
        """Changes nothing, but takes the whole chain to NumPy."""

    data = months()
    models = [
        Forecaster(7, model="mlp", steps=5, members=1, transform=[*steps, *own]).fit(data) for own in ([], [Own()])
    ]
    for asked in (None, data.assign(unique_id=data["unique_id"] + " anew")):
        assert_agree(*(predicted(model, asked) for model in models), models[0].to_inputs(asked)[0])


class Tuning(lightning.LightningModule):
    """A larger model, which wants forecasts that are a tenth higher."""

    def __init__(self, module):
        super().__init__()
        self.forecaster, self.head = module, nn.Identity()

    def training_step(self, batch, batch_idx):
        *inputs, target = batch
        return (self.head(self.forecaster(*inputs))[..., 4] / target - 1).abs().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 1e-3)


@pytest.mark.parametrize("name", ["auto", "own-local"])
def test_it_is_tuned_under_lightning_taken_back_and_saved(name, tmp_path):
    model = copy.deepcopy(fitted(name))
    module, inputs, before = model.to_module(), model.to_inputs(), predicted(model)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(max_steps=5, accelerator="cpu", enable_model_summary=False, **quiet)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        trainer.fit(Tuning(module).train(), iter([(*inputs, 1.1 * before[..., 4])] * 5))
    assert torch.equal(predicted(model), before)
    after = predicted(model.load_module(module.float()))
    assert (after[..., 4] / before[..., 4]).mean() > 1.001
    assert_agree(module.eval()(*inputs), after, inputs[0])
    model.save(tmp_path / "model")
    assert torch.equal(predicted(Forecaster.load(tmp_path / "model", model=own_module())), after)


def test_what_was_frozen_stays_frozen_in_fine_tuning():
    net = MLP(4, [3], seed=0)
    frozen = next(net.parameters()).requires_grad_(False)
    model = Forecaster(3, model=net, steps=5, members=1).fit(seasonal())
    module, before = model.to_module(), model.networks["MLP"][0].vector()
    module(*model.to_inputs()).sum().backward()
    torch.optim.Adam(module.parameters()).step()
    tuned = model.load_module(module).networks["MLP"][0]
    assert torch.equal(next(tuned.parameters()), frozen) and not torch.equal(tuned.vector(), before)


def test_a_module_in_lower_precision_does_not_coarsen_the_fit():
    model = Forecaster(3, model="mlp", steps=5, members=1).fit(1e9 + seasonal())
    before = predicted(model)
    assert torch.equal(predicted(model.load_module(model.to_module().float())), before)


def test_other_modules_are_not_taken_back():
    model = copy.deepcopy(fitted("pretrained"))
    diverged, before = model.to_module(), predicted(model)
    next(diverged.parameters()).data[0] = torch.nan
    other = Forecaster(7, model="pretrained").fit(months().assign(y=lambda rows: 2 * rows["y"])).to_module()
    for module, message in [(nn.Linear(1, 1), "not a Linear"), (diverged, "diverged"), (other, "another fit")]:
        with pytest.raises(ValueError, match=message):
            model.load_module(module)
    assert torch.equal(predicted(model), before)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:1], r"takes 7 tensors \(history, series, .*\), not 1"),
        (lambda x: [x[0].numpy(), *x[1:]], "history must be a tensor"),
        (lambda x: [x[0][0], *x[1:]], r"history must be \[series, time\]"),
        (lambda x: [x[0], x[1][:1], *x[2:]], r"series must be \[series\] to go with the history \[3, 400\]"),
        (lambda x: [x[0], x[1].float(), *x[2:]], "series must hold whole numbers"),
        (lambda x: [x[0][:, 1:], *x[1:]], r"covariates must be \[series, time \+ 7, 4\]"),
    ],
)
def test_bad_inputs_are_named(spoil, message):
    model = fitted("shops")
    with pytest.raises(ValueError, match=message):
        model.to_module()(*spoil(model.to_inputs()))


def test_what_has_no_module_is_refused():
    with pytest.raises(ValueError, match="not fitted"):
        Forecaster(3).to_module()
    with pytest.raises(ValueError, match="one frequency"):
        fitted("pretrained").to_inputs(frame(np.arange(30.0), "daily", "D"))
