"""Several ranks against one process."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from tests.forecast.ranks.threads import on_ranks
from tests.forecast.series import WEEK, frame, noise, quick
from tsnets import Forecaster
from tsnets.datasets.shares import share_of
from tsnets.forecast import agreement
from tsnets.forecast.effects import peers
from tsnets.forecast.inputs import panel
from tsnets.forecast.ranks.divided import Divided
from tsnets.forecast.ranks.messages import Failure
from tsnets.population import to_vector


def shops(count=5, length=70):
    """Ragged daily series with a price that matters, a covariate that does not, a region, and one outlier."""
    frames = []
    for number in range(count):
        days = length + 7 * (number % 3)
        price = noise(days + 4, 100 + number)
        y = (number + 1) * (50 * np.resize(WEEK, days + 4) - 4 * price + noise(days + 4, number))
        y[days:], y[30] = np.nan, y[30] * (9 if number == count - 1 else 1)
        columns = {"price": price, "idle": noise(days + 4, 200 + number), "region": "ns"[2 * number >= count]}
        frames.append(frame(y, f"shop {number}", "D", **columns))
    return pd.concat(frames, ignore_index=True)


def plain(count=4, length=40):
    return {f"s{number}": 10 * number + (1 + noise(length, number)).cumsum() for number in range(count)}


def last_value(history, horizon):
    return history[:, -1:, None] + torch.linspace(-1, 1, 9).expand(horizon, -1)


def succeeded(results):
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


@given(st.lists(st.sampled_from([1, 2, 500, 10**6]), max_size=12), st.integers(1, 6))
def test_shares_hold_every_series_once_and_only_the_last_can_be_empty(lengths, count):
    shares = [range(len(lengths))[share_of(np.array(lengths), rank, count)] for rank in range(count)]
    assert [n for share in shares for n in share] == list(range(len(lengths)))
    assert all(shares[: len(lengths)])


def test_a_long_series_counts_for_more():
    assert [share_of(np.array([2000, *[1] * 6]), rank, 2) for rank in (0, 1)] == [slice(0, 1), slice(1, 7)]


def test_a_divided_list_holds_only_its_own_items_and_the_copies_that_were_asked_for():
    def work(ranks):
        letters = Divided.of(["ab", "", "cde"][ranks.rank], ranks).with_copies([3])
        with pytest.raises(LookupError, match="on another rank"):
            list(letters)
        return letters.each(str.upper), "".join(letters.held.values()), letters.own_tasks(np.array([0, 4, 1])).tolist()

    answers, held, tasks = zip(*succeeded(on_ranks(3, work)), strict=True)
    assert answers == (list("ABCDE"),) * 3
    assert list(map(set, held)) == [set("abd"), set("d"), set("cde")]
    assert tasks == ([0, 2], [], [1])


@pytest.fixture
def small_samples():
    """Ranks copy a sample of one another's series, which must not be all of a test's."""
    with mock.patch.object(panel, "_SAMPLED", 2), mock.patch.object(peers, "_MOST_LENDERS", 2):
        yield


def test_with_one_network_in_each_ensemble_three_ranks_find_what_one_process_does(tmp_path, small_samples):
    data = shops()
    settings = {"future_covariates": ["price", "idle"], "static_covariates": ["region"], "pooling": "global"}
    settings |= {"trainer": "backprop"}
    alone = quick(**settings).fit(data)
    expected, account = alone.predict(level=80), alone.summary()
    assert {"window networks", "quantile networks", "autoregression"} <= set(account.members["member"])
    assert len(account.shocks)
    models = succeeded(on_ranks(3, lambda fabric: quick(**settings).fit(data, fabric=fabric)))
    models[0].save(tmp_path / "model")
    for model in (*models, Forecaster.load(tmp_path / "model")):
        pd.testing.assert_frame_equal(model.predict(level=80), expected, rtol=3e-3)  # Batches round differently.
        assert model.summary().notes == account.notes


@pytest.mark.parametrize("few", [0, 32])
def test_each_rank_may_bring_series_of_its_own_or_none_and_ends_with_them_all(few, small_samples):
    data = shops(5)
    data["region"] = data["region"].map({"n": "south", "s": "north"}).where(data["unique_id"] != "shop 2", "north")
    parts = [data[data["region"] == "south"], data.iloc[:0], data[data["region"] == "north"]]
    settings = {"model": "mlp", "trainer": "backprop", "static_covariates": ["region"]}
    with mock.patch.object(agreement, "FEW_SERIES", few):
        models = succeeded(on_ranks(3, lambda fabric: quick(**settings).fit(parts[fabric.rank], fabric=fabric)))
    alone = quick(**settings).fit(data)
    for model in models:
        pd.testing.assert_frame_equal(model.predict(level=80), alone.predict(level=80), rtol=1e-3)
        pd.testing.assert_frame_equal(model.history, alone.history)


def test_sharded_ranks_answer_for_their_own_series_and_with_the_fabric_for_all(tmp_path, small_samples):
    data = shops(4)
    data.loc[data["unique_id"] == "shop 0", "y"] = np.nan  # It starts after shop 2, which ends last.
    settings = {"model": "mlp", "trainer": "backprop", "static_covariates": ["region"]}
    future = pd.concat([data, data[data["unique_id"] == "shop 1"].assign(unique_id="announced")]).drop(columns="y")

    def work(fabric):
        model = quick(**settings).fit(data, fabric=fabric, sharded=True)
        model.save(tmp_path / "all", fabric=fabric)
        model.save(tmp_path / f"rank {fabric.rank}")
        return model, model.predict(future=future, fabric=fabric), model.summary(fabric=fabric)

    alone = quick(**settings).fit(data)
    expected, account = alone.predict(future=future), alone.summary()
    assert len(account.shocks)
    for rank, (model, forecast, summary) in enumerate(succeeded(on_ranks(2, work))):
        own = [["shop 1"], ["shop 2", "shop 3"]][rank]
        assert list(model.history["unique_id"].unique()) == own
        for found in (forecast, Forecaster.load(tmp_path / "all").predict(future=future)):
            pd.testing.assert_frame_equal(found, expected, rtol=1e-3)
        pd.testing.assert_frame_equal(summary.series, account.series, rtol=1e-3)
        assert summary.notes == account.notes
        loaded = Forecaster.load(tmp_path / f"rank {rank}")
        assert loaded.predict().equals(model.predict())
        assert loaded.summary().series.equals(summary.series.set_index("unique_id").loc[own].reset_index())


@pytest.mark.parametrize(
    "settings",
    [{"loss": "pinball", "quantile": 0.8}, {"trainer": "hybrid", "steps": 1}, {"extra_members": [last_value]}],
    ids=lambda settings: next(iter(settings)),
)
def test_what_reads_chosen_series_finds_them_on_other_ranks(settings, small_samples):
    data, settings = plain(3, 60), {"model": "mlp", "trainer": "backprop", "pooling": "global"} | settings
    first, second = succeeded(on_ranks(2, lambda fabric: quick(**settings).fit(data, fabric=fabric).predict()))
    pd.testing.assert_frame_equal(first, second)
    pd.testing.assert_frame_equal(first, quick(**settings).fit(data).predict(), rtol=0.01)


def test_local_members_serve_their_own_series_after_saving(tmp_path, small_samples):
    data, settings = plain(5), {"pooling": "local", "trainer": "backprop"}
    first, _ = succeeded(on_ranks(2, lambda fabric: quick(**settings).fit(data, fabric=fabric)))
    first.save(tmp_path / "model")
    loaded, alone = Forecaster.load(tmp_path / "model"), quick(**settings).fit(data)
    assert len(loaded.networks["window networks"]) == 5
    for found, expected in zip(*(each.networks["autoregression"] for each in (loaded, alone)), strict=True):
        torch.testing.assert_close(to_vector(found), to_vector(expected))
    newer = {"s4": data["s4"], "new": data["s0"], "s0": data["s0"]}
    np.testing.assert_allclose(loaded.predict(newer)["forecast"], alone.predict(newer)["forecast"], rtol=0.01)
    assert loaded.predict(newer).equals(first.predict(newer))


@pytest.mark.parametrize(("series", "trainer"), [(1, "de"), (4, "backprop")])
def test_ranks_share_out_an_ensemble_and_start_from_the_first_ranks_module(series, trainer):
    def work(fabric):
        net = nn.Sequential(nn.Linear(3, 1))
        net[0].bias.requires_grad_(False).fill_(fabric.rank / 8)
        model = Forecaster(2, model=net, trainer=trainer, loss=lambda y, t: (y - t) ** 2, members=2, steps=3)
        nets = model.fit(plain(series), fabric=fabric).networks["Sequential"]
        return torch.stack([to_vector(net) for net in nets]), nets

    results = succeeded(on_ranks(3, work))
    for vectors, nets in results:
        assert torch.equal(vectors, results[0][0])
        assert len(vectors.unique(dim=0)) == 2
        assert [net[0].bias.item() for net in nets] == [0, 0]


def test_ranks_that_ask_for_different_forecasts_each_get_their_own():
    data = plain()
    model = quick(model="mlp", trainer="backprop").fit(data)
    asked = [data, {name: 2 * values for name, values in data.items()}]
    for given_data, result in zip(asked, on_ranks(2, lambda f: model.predict(asked[f.rank], fabric=f)), strict=True):
        assert result.equals(model.predict(given_data))


@pytest.mark.parametrize("stage", ["finding seasons", "training window networks", "validating", "done"])
def test_an_error_on_one_rank_is_raised_on_all(stage):
    def work(fabric):
        def progress(done, now):
            if fabric.rank == 1 and now == stage:
                raise ZeroDivisionError("my mistake")

        return quick(members=2, trainer="backprop").fit(plain(), progress=progress, fabric=fabric)

    errors = on_ranks(3, work)
    assert [type(error) for error in errors] == [ZeroDivisionError] * 3
    assert [str(error) for error in errors] == ["rank 1 failed: my mistake", "my mistake", "rank 1 failed: my mistake"]
    assert "in progress" in errors[0].__notes__[0]


def test_an_error_of_any_class_can_be_sent():
    error = Failure.of(UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad")).error(2)
    assert type(error) is UnicodeError
    assert str(error).startswith("rank 2 failed: UnicodeDecodeError: 'utf-8'")


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda fabric: quick(seed=fabric.rank).fit(plain(), fabric=fabric), "the ranks differ in seed"),
        (lambda fabric: quick().fit(plain(4 + fabric.rank), fabric=fabric), "several have the series 's0'"),
        (lambda fabric: quick().fit({"s": [1.0]}, fabric=fabric), "series 's' is too short"),
        (lambda fabric: quick(transform="log").fit({"a": [1.0] * 9, "b": [-1.0] * 9}, fabric=fabric), "series 'b'"),
    ],
)
def test_bad_input_is_refused_on_every_rank(work, message):
    for error in on_ranks(2, work):
        assert isinstance(error, ValueError)
        assert message in str(error)


def test_a_fabric_of_one_process_changes_nothing_and_other_things_are_refused():
    from lightning import Fabric

    model = quick(model="mlp", trainer="backprop")
    expected = model.fit(plain()).predict()
    assert model.fit(plain(), fabric=Fabric(accelerator="cpu", devices=1)).predict().equals(expected)
    with pytest.raises(ValueError, match=r"must be a lightning\.Fabric"):
        model.fit(plain(), fabric=2)
    with pytest.raises(ValueError, match=r"function given to fabric\.launch"):
        model.fit(plain(), fabric=Fabric(accelerator="cpu", devices=2, strategy="ddp_spawn"))
