import math

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from jsonargparse import ArgumentParser
from numpy.testing import assert_allclose, assert_array_equal
from torch.utils.data import DataLoader

from tsnets import metrics
from tsnets.datasets import SeriesDataModule, Tanh

NAN = math.nan
RAMP = np.arange(20.0)


def scored(target):
    return target[~target.isnan()].tolist()


def test_parts_follow_one_another_and_later_ones_run_from_the_start():
    data = SeriesDataModule(RAMP, lags=2, validation=4, test=3)
    assert data.batch("train")[1].flatten().tolist() == list(range(2, 13))
    x, target = data.batch("test")
    assert x[0, :, -1].tolist() == list(range(1, 19))
    assert_array_equal(target.flatten(), [NAN] * 15 + [17, 18, 19])
    assert x.dtype == torch.float32


def test_explicit_parts_warm_up_on_the_steps_before_them():
    data = SeriesDataModule(RAMP, lags=2, train=(4, 7), validation=(12, 14), warmup=3)
    assert_array_equal(data.batch("train")[1].flatten(), [NAN, NAN, 4, 5, 6])
    assert_array_equal(data.batch("validation")[1].flatten(), [NAN, NAN, NAN, 12, 13])


def test_a_training_part_from_the_very_start_gives_up_steps_to_warm_up():
    data = SeriesDataModule(RAMP, lags=2, train=7, warmup=3)
    assert_array_equal(data.batch("train")[1].flatten(), [NAN, NAN, NAN, 5, 6])


LAYOUTS = [
    {},
    {"horizon": 3, "delay": 2},
    {"sequence_length": 4, "warmup": 2},
    {"closed_loop": 2, "horizon": 2, "warmup": 1, "stride": 3},
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_nothing_after_the_training_part_reaches_it(layout):
    values = np.random.default_rng(0).uniform(1, 2, 60)
    first, second = (
        SeriesDataModule(series, train=40, transform=["difference", "range"], **layout).batch("train")
        for series in (values, [*values[:40], *values[40:] * 1000])
    )
    torch.testing.assert_close(first, second, rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(60,), (60, 2)])
@pytest.mark.parametrize("part", ["train", "validation"])
def test_perfect_predictions_invert_to_the_series(layout, shape, part):
    values = np.random.default_rng(0).uniform(1, 2, shape)
    data = SeriesDataModule(values, transform=["log", "difference", "standardize"], dtype="float64", **layout)
    target = data.batch(part)[1]
    assert_allclose(data.invert(torch.stack([target] * 3), part), [data.actual(part)] * 3)
    assert data.actual(part)[-1, -1] == values[data.parts[part].stop - 1].flat[-1]


def test_predicting_no_change_inverts_to_the_naive_forecast():
    data = SeriesDataModule(RAMP**2, lags=2, horizon=2, validation=3, transform="difference")
    assert data.invert(torch.zeros(1, 16, 2), "validation").tolist() == [[256, 256], [289, 289]]
    assert data.actual("validation").tolist() == [[289, 324], [324, 361]]


def test_mini_batches_are_seeded_cover_each_epoch_and_hold_no_empty_sequence():
    def epochs(seed):
        loader = SeriesDataModule([*RAMP[:9], NAN, *RAMP[10:]], lags=1, batch_size=4, seed=seed).train_dataloader()
        return [torch.cat([target for _, target in loader]).flatten().tolist() for _ in range(2)]

    first, second = epochs(0)
    assert sorted(first) == sorted(second) == [*range(1, 9), *range(10, 16)]
    assert first != second
    assert epochs(0) == [first, second] != epochs(1)


class Recorder(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))
        self.trained, self.validated = [], []

    def training_step(self, batch):
        self.trained.append(scored(batch[1]))
        return metrics.mse(self.weight * batch[0][..., -1], batch[1][..., 0]).mean()

    def validation_step(self, batch):
        self.validated.append(scored(batch[1]))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 1e-3)


def fit(data, epochs=2):
    module = Recorder()
    lightning.Trainer(max_epochs=epochs, barebones=True, accelerator="cpu").fit(module, datamodule=data)
    return module


@pytest.mark.parametrize(("validation", "expected"), [(2, [[18, 19]] * 2), (0, [])])
def test_an_epoch_under_a_trainer_is_one_full_batch(validation, expected):
    data = SeriesDataModule(RAMP, lags=2, validation=validation)
    module = fit(data)
    assert module.trained == [list(range(2, 20 - validation))] * 2
    assert module.validated == expected
    assert not isinstance(data.train_dataloader(), DataLoader)


@pytest.mark.parametrize("batch_size", [None, 4])
def test_the_global_generator_is_left_alone(batch_size):
    before = torch.get_rng_state()
    list(SeriesDataModule(RAMP, batch_size=batch_size).train_dataloader())
    assert torch.equal(torch.get_rng_state(), before)


def test_a_missing_month_of_a_dated_series_is_a_gap():
    series = pd.Series(RAMP, pd.date_range("2020-01-01", periods=20, freq="MS")).drop(pd.Timestamp("2020-04-01"))
    assert_array_equal(SeriesDataModule(series, lags=1, train=5).batch()[1].flatten(), [1, 2, NAN, 4])


def test_built_from_yaml_and_a_file(tmp_path):
    pd.DataFrame({"t": range(1, 21), "a": -RAMP, "b": RAMP**2}).to_csv(tmp_path / "two.csv", index=False)
    parser = ArgumentParser(exit_on_error=False)
    parser.add_class_arguments(SeriesDataModule, "data")
    config = f"""
    data:
      values: {tmp_path / "two.csv"}
      column: b
      lags: 2
      train: [4, 7]
      validation: 3
      test: 0.1
      transform: [difference, {{class_path: tsnets.datasets.Tanh, init_args: {{gain: 0.1}}}}]
    """
    data = parser.instantiate(parser.parse_string(config)).data
    assert list(data.parts.values()) == [range(4, 7), range(7, 10), range(10, 12)]
    assert_allclose(data.batch()[1].flatten(), Tanh(0.1).transform([7, 9, 11]), rtol=1e-6)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: SeriesDataModule(RAMP, lags=17), "train part needs 2 more values"),
        (lambda: SeriesDataModule(RAMP).batch("test"), "no test part"),
        (lambda: SeriesDataModule([*RAMP[:16], *[NAN] * 4]), "every value of the validation part is missing"),
        (lambda: SeriesDataModule(RAMP).invert(np.zeros(4), "validation"), r"\(1, 15, 1\)"),
        (lambda: SeriesDataModule(RAMP, closed_loop=2, delay=2), "leave out delay"),
        (lambda: SeriesDataModule(RAMP, dtype="int8"), "dtype"),
        (lambda: SeriesDataModule(RAMP, column="y"), "path of a file"),
    ],
)
def test_refusals_name_the_cause(action, message):
    with pytest.raises(ValueError, match=message):
        action()
