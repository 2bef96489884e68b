"""Folders of Parquet files, and shares of a source, against reading one whole file."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

from tsnets.datasets import read_report, read_series
from tsnets.datasets.reading import sharing


@pytest.fixture(autouse=True)
def small_files_are_divided():
    with mock.patch.object(sharing, "_FEWEST_ROWS", 1):
        yield


def sales():
    keys = [[1, 2, 10], ["tea", "milk"], pd.date_range("2024-01-01", periods=40)]
    frame = pd.MultiIndex.from_product(keys, names=["store", "item", "date"]).to_frame(index=False)
    return frame.assign(sales=np.arange(len(frame)) + 0.5)


def as_parts(frame, path):
    path.mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), 11)):
        frame.iloc[rows].to_parquet(path / f"part-{number}.parquet")
    (path / "_SUCCESS").touch()
    (path / ".part-0.parquet").write_text("half written")
    return path


def as_partitions(frame, path):
    frame.to_parquet(path, partition_cols=["store"], index=False)
    return path


def as_parquet(frame, path):
    frame.set_index(["store", "item", "date"]).to_parquet(path.with_suffix(".parquet"), row_group_size=50)
    return path.with_suffix(".parquet")


def as_csv(frame, path):
    frame.to_csv(path.with_suffix(".csv"), index=False, sep=";", decimal=",", lineterminator="\r\n")
    return path.with_suffix(".csv")


def in_shares(source, count, **options):
    """The shares joined, and the most rows that were interpreted for any one."""
    with mock.patch.object(sharing, "interpret", side_effect=sharing.interpret) as spy:
        parts, most = [], 0
        for rank in range(count):
            parts.append(read_series(source, share=(rank, count), **options))
            most = max(most, len(spy.call_args.args[0].rows))
    return pd.concat(parts, ignore_index=True), most


@pytest.mark.parametrize(
    ("write", "order"),
    [(as_parts, []), (as_parts, ["date"]), (as_partitions, []), (as_parquet, []), (as_csv, ["date"])],
)
def test_shares_add_up_to_the_whole_and_each_reads_only_its_rows(write, order, tmp_path):
    frame = sales().sort_values(order, kind="stable")
    source, ids = write(frame, tmp_path / "sales"), {"id_column": ["store", "item"]}
    whole = read_series(source, **ids)
    assert whole["y"].tolist() == sales()["sales"].tolist()
    assert list(whole["unique_id"].unique()) == ["1/tea", "1/milk", "2/tea", "2/milk", "10/tea", "10/milk"]
    joined, most = in_shares(source, 3)  # A share has one store, which must still be part of its names.
    pd.testing.assert_frame_equal(joined, read_series(source))
    assert most == 80


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda frame: frame.pivot_table("sales", "date", "item").reset_index(), {}),
        (lambda frame: frame.assign(item=frame["item"].mask(frame.index >= 230, "MILK")), {}),
        (lambda frame: frame.assign(item=frame["item"].replace("milk", "oat\nmilk")), {}),
        (lambda frame: frame.iloc[:-20], {"every": "week", "aggregate": "sum"}),
        (lambda frame: frame, {"column": "2/tea"}),
    ],
    ids=["wide", "spellings", "line breaks", "log", "one series"],
)
def test_what_cannot_be_divided_unread_is_read_whole_and_then_cut(change, options, tmp_path):
    source = as_csv(change(sales()), tmp_path / "sales")
    pd.testing.assert_frame_equal(in_shares(source, 3, **options)[0], read_series(source, **options))


def test_a_column_that_names_series_only_beyond_the_sample_is_not_overlooked(tmp_path):
    source = tmp_path / "sales.parquet"
    sales().to_parquet(source)
    with mock.patch.object(sharing, "_BLOCK_CELLS", 300):
        joined, _ = in_shares(source, 2, aggregate="sum")
    assert joined["unique_id"].nunique() == 6


@pytest.mark.parametrize(("write", "row"), [(as_parts, 230), (as_csv, 232)])
def test_a_share_names_a_faulty_row_by_its_place_in_the_whole(write, row, tmp_path):
    frame = sales().astype({"sales": str})
    frame.loc[230, "sales"] = "12 or 13"
    with mock.patch.object(sharing, "_BLOCK_CELLS", 12), pytest.raises(ValueError, match=f"row {row}, column 'sales'"):
        read_series(write(frame, tmp_path / "sales"), share=(1, 2), id_column=["store", "item"])


def test_a_count_in_a_note_says_whose_it_is(tmp_path):
    frame = sales()
    frame.loc[230, "sales"] = np.nan
    assert read_report(as_parts(frame, tmp_path / "sales"), share=(1, 2)).notes == ("1 value missing in share 2 of 2",)


def test_whole_numbers_in_one_file_join_fractions_in_another(tmp_path):
    pd.DataFrame({"year": [2001, 2002], "y": [1, 2]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"y": [2.5], "year": [2003]}).to_parquet(tmp_path / "b.parquet")
    assert read_series(tmp_path)["y"].tolist() == [1, 2, 2.5]


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: sales().assign(price=1).to_parquet(path), r"only one of .*part-0.* and .*part-3.* has 'price'"),
        (lambda path: sales().assign(date="May").to_parquet(path), "do not make one table.*date"),
        (lambda path: path.write_bytes(b"PAR1"), r"part-3\.parquet: it is not a readable Parquet file"),
    ],
)
def test_a_file_that_does_not_belong_in_its_folder_is_refused(write, message, tmp_path):
    write(as_parts(sales(), tmp_path / "sales") / "part-3.parquet")
    with pytest.raises(ValueError, match=message):
        read_series(tmp_path / "sales")


@pytest.mark.parametrize("share", [2, (2, 2), (-1, 2), (0, 0), (0.5, 2)])
def test_a_share_that_does_not_exist_is_refused(share):
    with pytest.raises(ValueError, match="share"):
        read_series(sales(), share=share)
