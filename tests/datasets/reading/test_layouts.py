import pandas as pd
import pytest

from tests.datasets.reading.helpers import lines, report, series
from tsnets.datasets import read_series
from tsnets.datasets.panel import to_panel

MONTHS = ["2020-01-01", "2020-02-01", "2020-03-01"]
YEARS = ["2019-01-01", "2020-01-01", "2021-01-01"]
BODY = "2020-01-01,1.5 / 2020-02-01,2 / 2020-03-01,-3"


def dated(times, values=(1.5, 2, -3)):
    return list(zip(times, values, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        f"date,sales / {BODY}",
        f"when,sales / {BODY}",
        f",sales / {BODY}",
        f"Sales report // when,sales / {BODY}",
        f"Sales report, / , / when,sales // {BODY}",
        f"2024-05-06 / when,sales / {BODY}",
        f"Exported,2024-05-06 / Rows,3 / when,sales / {BODY}",
        f"Source,shop / Unit,kg / when,sales / {BODY}",
        f"latitude,longitude,elevation / 52.5,13.4,38 // time,sales / {BODY}",
        f"# Exported: 2024-05-06 / # by me, today / date,sales / {BODY}",
        f"# date,sales / {BODY}",
        f"when,sales / ,kg / {BODY}",
        f"when,sales / -,kg / {BODY}",
        f"when,sales / (day),(kg) / {BODY}",
        f"Details,Values / when,sales / {BODY}",
        f",Shop / when,sales / {BODY}",
        f",sales / Decimals,1 / Source,shop / {BODY}",
        f"date,sales / {BODY} / Total,0.5",
        f"date,sales / {BODY} / ,0.5",
        f"date,sales / {BODY} // Source: the shop, 2020 / 1) provisional / 2024-05-06 printed",
        f"date,sales / {BODY} // 2024-05-06",
        f"date,sales / {BODY} / , / ,",
        "date,sales / 2020-01-01,1.5 / date,sales / 2020-02-01,2 / Subtotal,3.5 / # later // 2020-03-01,-3",
        "date,sales / 2020-03-01,-3 / 2020-01-01,1.5 / 2020-02-01,2",
        "sales,date / 1.5,2020-01-01 / 2,2020-02-01 / -3,2020-03-01 / 0.5,Total",
        ",date,sales, / ,2020-01-01,1.5, / ,2020-02-01,2, / ,2020-03-01,-3,",
        ",date,sales / 0,2020-01-01,1.5 / 1,2020-02-01,2 / 2,2020-03-01,-3",
        "id,date,sales / 17,2020-01-01,1.5 / 21,2020-02-01,2 / 22,2020-03-01,-3",
        '"date","sales" / "1","2020-01-01",1.5 / "2","2020-02-01",2 / "3","2020-03-01",-3',
        '"sales" / "2020-01-01" 1.5 / "2020-02-01" 2 / "2020-03-01" -3',
        "date,sales,remark / 2020-01-01,1.5 / 2020-02-01,2,late / 2020-03-01,-3,",
        "date,sales / 2020-01-01,1.5 / 2020-02-01,2,late / 2020-03-01,-3",
        'date,sales,remark / 2020-01-01,1.5,"two\nlines" / 2020-02-01,2,"a, b" / 2020-03-01,-3,5" pipe',
        "updated,date,sales / 2024-05-06,2020-01-01,1.5 / 2024-05-06,2020-02-01,2 / 2024-05-06,2020-03-01,-3",
        "date,year,month,sales / 2020-01-01,2020,1,1.5 / 2020-02-01,2020,2,2 / 2020-03-01,2020,3,-3",
        "Year,Month,sales / 2020,1,1.5 / 2020,2,2 / 2020,3,-3",
        "Month,Year,sales / January,2020,1.5 / February,2020,2 / March,2020,-3",
        "Jahr;Monat;sales / 2020;Januar;1,5 / ;Februar;2 / ;März;-3",
        "Year,Period,sales / 2020,M01,1.5 / 2020,M02,2 / 2020,M03,-3 / 2020,M13,0.2",
        "year,month,day,sales / 2020,1,1,1.5 / 2020,2,1,2 / 2020,3,1,-3",
        "year,doy,sales / 2020,1,1.5 / 2020,32,2 / 2020,61,-3",
        "Title,sales / Unit,kg / 2020,9 / 2020 Q1,8 / 2020 JAN,1.5 / 2020 FEB,2 / 2020 MAR,-3",
        "Title,Shop / Series ID,sales / 01/01/2020,1.5 / 2020-02-01,2 / 2020-03-01,-3",
        "Monthly // ,sales, / 202001,1.5, / 202002,2, / 202003,-3, // Annual / ,sales, / 2020,0.5,",
        "year,month,decimal date,sales / 2020,1,2020.04,1.5 / 2020,2,2020.12,2 / 2020,3,2020.21,-3",
        "Estimated data has a * after the value. / yyyy  mm  sales / 2020   1  1.5 / 2020   2  2* / 2020   3  -3",
        "sep=; / date;sales / 2020-01-01;1.5 / 2020-02-01;2 / 2020-03-01;-3",
        ' date , sales  /  2020-01-01 , "1.5"  / 2020-02-01\xa0,2 / 2020-03-01,\t-3',
        "date\tsales / 2020-01-01\t1,5 / 2020-02-01\t2 / 2020-03-01\t-3",
        "date sales / 2020-01-01 1.5 / 2020-02-01 2 / 2020-03-01 -3",
        "the date    sales / --------    ----- / Jan 2020      1.5 / Feb 2020      2 / Mar 2020     -3",
        "| date | sales | / |---|---| / | 2020-01-01 | 1.5 | / | 2020-02-01 | 2 | / | 2020-03-01 | -3 |",
    ],
)
def test_one_dated_series(text):
    assert series(lines(text)) == {"sales": dated(MONTHS)}


@pytest.mark.parametrize(
    "text",
    [
        "1.5 / 2 / -3",
        "y / 1.5 / 2 / -3",
        "Laser data // y / 1.5 / 2 / -3 // End",
        "# made by a script / 1.5 // 2 / -3",
        "y / 1,5 / 2 / -3",
        "1,5 / 2 / -3",
        "  1.5e0 /   2.0e0 /  -3.0e0",
        "1.5,2,-3",
        "Week,y / Week 9,1.5 / Week 10,2 / Week 11,-3",
        "# step of the run, then the value / #  t      y  and more / 1 1.5 / 2 2 / 3 -3 provisional",
        'Report / "" / y / (kg) / 1.5 / ２ / -3',
        "y, / 1.5, / 2, / -3,",
        "y,remark / 1.5,checked / 2,checked / -3,checked",
        "t,y / -,- / 1,1.5 / 2,2 / 3,-3",
        "1.5 2 -3",
        "1,1.5 / 2,2 / 3,-3",
        "1 1.5 / 2 2 / 3 -3",
        "# t y / 1 1.5 / 2 2 / 3 -3",
        "t,y / 1,1.5 / 2,2 / 3,-3 / Total,0.5",
        "day,y / 1,1.5 / 2,2 / 3,-3",
        ",y / 1,1.5 / 2,2 / 3,-3",
        "month,y / Jan,1.5 / Feb,2 / Mar,-3",
    ],
)
def test_one_numbered_series(text):
    assert series(lines(text)) == {"y": dated([1, 2, 3])}


@pytest.mark.parametrize(
    "text",
    [
        "unique_id,ds,y / NA,2019,1 / NA,2020,2 / NA,2021,3 / 007,2019,4 / 007,2020,5 / 007,2021,6",
        "year,place,sold / 2019,NA,1 / 2019,007,4 / 2020,NA,2 / 2020,007,5 / 2021,NA,3 / 2021,007,6",
        "store,year,sold / NA,2019,1 / ,2020,2 / ,2021,3 / 007,2019,4 / ,2020,5 / ,2021,6",
        "shop,year,sold / ,-,- / NA,2019,1 / NA,2020,2 / NA,2021,3 / 007,2019,4 / 007,2020,5 / 007,2021,6",
        "Printed,,2024-05-06 // NA,007,date / 1,4,2019-01-01 / 2,5,2020-01-01 / 3,6,2021-01-01",
        "NA,2019,1 / NA,2020,2 / NA,2021,3 / 007,2019,4 / 007,2020,5 / 007,2021,6",
        'store,year,y,z / NA,2019,1,9 / NA,2020,2,9 / NA,2021,3,9 / ="007",2019,4,9 / 007,2020,5,9 / 007,2021,6,9',
        "Entity,Code,Year,GDP / NA,N,2019,1 / NA,N,2020,2 / NA,N,2021,3 / 007,,2019,4 / 007,,2020,5 / 007,,2021,6",
        "year,NA,007 / 2019,1,4 / 2020,2,5 / 2021,3,6",
        "date,NA,007,unused / 2018-01-01,,, / 2019-01-01,1,4, / 2020-01-01,2,5, / 2021-01-01,3,6,",
        "Date,NA,,Date,007 / 2019-01-01,1,,2021-01-01,6 / 2020-01-01,2,,2020-01-01,5 / 2021-01-01,3,,2019-01-01,4",
        "name,2019,2020,2021 / NA,1,2,3 / 007,4,5,6",
        "Sales // name,unit,2021,2020,2019,Total / NA,kg,3,2,1,6 / 007,kg,6,5,4,15 // Source: us",
        ",X2019,X2020,X2021 / NA,1,2,3 / 007,4,5,6",
        "Country,2019 [YR2019],2020 [YR2020],2021 [YR2021],2022 [YR2022] / NA,1,2,3,.. / 007,4,5,6,..",
        "code,2019-01-01,2020-01-01,2021-01-01 / NA,1,2,3 / 007,4,5,6",
        "Price,Close,Close,High,High / Ticker,NA,007,NA,007 / Date,,,, / 2019-01-01,1,4,9,9 / 2020-01-01,2,5,9,9"
        " / 2021-01-01,3,6,9,9",
        ",NA,,007, / Date,High,Close,High,Close / 2019-01-01,9,1,9,4 / 2020-01-01,9,2,9,5 / 2021-01-01,9,3,9,6",
    ],
)
def test_two_series_keep_their_names(text):
    assert series(lines(text)) == {"NA": dated(YEARS, [1, 2, 3]), "007": dated(YEARS, [4, 5, 6])}


@pytest.mark.parametrize(
    "text",
    [
        "Sales 2019-2021 / 2024 // year,y / {} / Source: ONS,2024",
        "year,y / {} / Note,provisional",
        "My data / {}",
        "{}",
    ],
)
def test_years_and_whole_numbers_are_not_decimal_commas(text):
    assert series(lines(text.format("2019,5 / 2020,5 / 2021,7"))) == {"y": dated(YEARS, [5, 5, 7])}


@pytest.mark.parametrize(
    ("name", "day", "start"), [("stamp", 1, 43831), ("ds", 1, 21916), ("stamp", 86400, 1577836800)]
)
def test_counted_dates_are_known_by_their_steps(name, day, start):
    text = f"{name},y\n" + "".join(f"{start + day * days},{days % 7}\n" for days in (0, 31, 60, 91, 121))
    assert report(text).frame["ds"].dt.strftime("%d %b").tolist() == ["01 Jan", "01 Feb", "01 Mar", "01 Apr", "01 May"]


def test_a_row_for_each_year_and_a_column_for_each_month_or_the_reverse():
    expected = [(str(day.date()), n) for n, day in enumerate(pd.date_range("2019", periods=22, freq="MS"))]
    table = pd.DataFrame(
        [range(12), [*range(12, 22), None, None]],
        index=pd.Index([2019, 2020], name="Year"),
        columns=pd.date_range("2019", periods=12, freq="MS").strftime("%b"),
    )
    for text in (table.assign(Annual=5.5).to_csv(), table.T.rename_axis("Month").to_csv(), table.to_csv(sep=" ")):
        assert series(text) == {"value": expected}


@pytest.mark.parametrize("between", [",,,,", ",{0},{0},{0},"])
def test_quarters_under_their_years(between):
    years = "".join(str(year) + between.format(year) for year in range(2017, 2021))
    text = lines(f",{years[:-1]} / Region{',Q1,Q2,Q3,Q4' * 4} / North{',1,2,3,4' * 4} / South{',5' * 16}")
    quarters = [str(day.date()) for day in pd.date_range("2017", periods=16, freq="QS")]
    assert series(text)["North"] == dated(quarters, [1, 2, 3, 4] * 4)


def test_numbered_columns():
    found = series(lines("id,d_1,d_2,d_3,d_4,d_5,d_6 / a,1,2,3,4,5,6 / b,7,8,9,10,,"))
    assert found == {"a": dated(range(1, 7), range(1, 7)), "b": dated(range(1, 5), range(7, 11))}


def test_several_columns_name_a_series():
    text = lines("Store,Dept,Date,Sales") + "".join(
        f"{store},{dept},{month},{store * dept}\n" for store in (1, 2) for dept in (3, 4) for month in MONTHS
    )
    assert {name: rows[0][1] for name, rows in series(text).items()} == {"1/3": 3, "1/4": 4, "2/3": 6, "2/4": 8}
    assert list(series(text, column="2/3")) == ["2/3"]
    assert series(text, id_column="store", aggregate="sum")["2"] == dated(MONTHS, [14] * 3)
    assert series(text, id_column="none", column="Sales", aggregate="sum")["Sales"] == dated(MONTHS, [21] * 3)


def test_spellings_of_a_name_are_one_series_unless_their_times_overlap():
    text = lines("city,year,y / OSLO.,2019,1 / Oslo,2020,2 / Oslo,2021,3 / a,2019,4 / A,2019,5")
    assert {name: len(rows) for name, rows in series(text).items()} == {"Oslo": 3, "a": 1, "A": 1}


@pytest.mark.parametrize("names", [("a", "b"), ("7", "3")])
def test_sensors_are_told_apart_though_their_times_never_coincide(names):
    text = "time,sensor_id,level\n" + "".join(f"2020-01-01 00:00:0{n},{names[n % 2]},{n}\n" for n in range(6))
    assert [[value for _, value in rows] for rows in series(text).values()] == [[0, 2, 4], [1, 3, 5]]
    assert list(series(text, column=names[1])) == [names[1]]


def test_values_with_the_names_of_labels_are_values():
    text = "date,store,hr,hours\n" + "".join(f"2020-01-0{n},{n * n},{60 + n},{n % 3}\n" for n in range(1, 9))
    assert list(series(text)) == ["store", "hr", "hours"]


def test_a_frames_row_and_column_numbers_are_not_dates():
    frame = read_series(pd.DataFrame(1.5, index=range(1990, 2000), columns=range(13)))
    assert (frame["unique_id"].nunique(), frame["ds"].tolist()[:2]) == (13, [1990, 1991])


def test_date_and_time_in_two_columns():
    hours = ["2020-01-31 22:00:00", "2020-01-31 23:00:00", "2020-02-01"]
    for text in (
        "Date;Time;y / 31/01/2020;22:00;1.5 / 31/01/2020;23:00;2 / 01/02/2020;00:00;-3",
        "<DATE>,<TIME>,y / 20200131,220000,1.5 / 20200131,230000,2 / 20200201,0,-3",
        "date,hour,y / 2020-01-31,22,1.5 / 2020-01-31,23,2 / 2020-02-01,0,-3",
        "2020-01-31 22:00 1.5 / 2020-01-31 23:00 2 / 2020-02-01 00:00 -3",
        "time y / 2020-01-31 22:00 1.5 / 2020-01-31 23:00 2 / 2020-02-01 00:00 -3",
    ):
        assert series(lines(text)) == {"y": dated(hours)}


def test_values_are_not_mistaken_for_times():
    assert list(series(lines("a,b / 1987,1 / 2011,5 / 1999,2 / 2003,7"))) == ["a", "b"]
    assert series(lines("2001 / 2002 / 2003")) == {"y": dated([1, 2, 3], [2001, 2002, 2003])}
    assert series(lines("year,index / 2019,1.5 / 2020,2 / 2021,-3")) == {"index": dated(YEARS)}
    assert list(series(lines("date,2001,2002,2003 / 2020-01-01,1,2,3 / 2020-02-01,4,5,6"))) == ["2001", "2002", "2003"]
    assert series(lines("t,y / 2019,1.5 / 2020,2 / 2021,-3")) == {"y": dated([2019, 2020, 2021])}
    assert series(lines(",0 / 0,1.5 / 1,2 / 2,-3")) == {"0": dated([0, 1, 2])}


def test_choosing_columns_and_series():
    text = lines("Date,Open,High,Adj Close,Close / 2020-01-01,1,2,3,4 / 2020-01-02,1,2,3,4")
    assert list(series(text)) == ["Close"]
    assert list(series(text, column=" adj_close")) == list(series(text, column=4)) == ["Adj Close"]
    assert list(series(text, column=["High", "open"])) == ["High", "Open"]
    across = lines("name,code,2019,2020,2021 / Norway,NOR,1,2,3 / Peru,PER,4,5,6")
    assert series(across, column="per") == series(across, column="Peru") == {"Peru": dated(YEARS, [4, 5, 6])}


def test_options_overrule_the_shape():
    assert series(lines("10,20 / 1,5 / 2,6"), header=1, time_column="10") == {"20": [(1, 5), (2, 6)]}
    assert series(lines("1!5 / 2!6"), separator="!", time_column=1) == {"y": [(1, 5), (2, 6)]}
    assert series(lines("date,y / 2020-02-01,5 / 2020-01-01,6"), time_column="none") == {"y": [(1, 5), (2, 6)]}
    text = lines("a,b,c / 2020,Jan,1.5 / 2020,Feb,2 / 2020,Mar,-3")
    assert series(text, time_column=["a", "b"]) == {"c": dated(MONTHS)}
    assert series(text, time_column=["b", "a"], date_format="%b %Y") == {"c": dated(MONTHS)}


def test_covariates_and_their_future_rows():
    text = lines("date,sold,Price,promo / 2020-01-01,5,$1.50,yes / 2020-02-01,6,$2,no / 2020-03-01,,$3,TRUE")
    frame = report(text, covariates=["price", "promo"]).frame
    assert frame[["price", "promo"]].to_numpy().tolist() == [[1.5, 1], [2, 0], [3, 1]]
    assert frame["y"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(("how", "first"), [("sum", 5), ("mean", 2.5), ("min", 1), ("first", 4), ("last", 1)])
def test_aggregation(how, first):
    text = lines("date,y / 2020-01-01,4 / 2020-02-01, / 2020-01-01,1 / 2020-02-01, / 2020-03-01,7")
    assert series(text, aggregate=how) == {"y": dated(MONTHS, [first, None, 7])}


def test_the_summary_says_what_was_read_and_left():
    found = report(lines("Prices // Date,High,Close / 14/01/2020,2,. / 13/01/2020,2,1.5 / Total,4,1.5"))
    assert found.summary() == (
        "Read 'Close' by 'Date' from the file: 1 series, 1 value; ignored 'High'; skipped 1 row of titles; "
        "skipped 1 row below the data (row 6: 'Total'); read dates day first; "
        "reversed the rows, which ran newest first; 1 value missing"
    )


def test_frames_are_read_like_files_and_left_unchanged():
    dates = pd.DatetimeIndex(MONTHS)
    wide = pd.DataFrame({"a": [1, 2, 3], "b": [4.0, 5, 6]}, index=dates)
    long = wide.rename_axis("day").reset_index().melt("day", var_name="shop", value_name="sold")
    for frame in (wide, wide.reset_index(), wide.T, wide.to_period("M"), long, long.set_index(["shop", "day"])):
        before = frame.copy(deep=True)
        assert [(s.name, list(s.ds), s.y.tolist()) for s in to_panel(frame)] == [
            ("a", list(dates), [1, 2, 3]),
            ("b", list(dates), [4, 5, 6]),
        ]
        pd.testing.assert_frame_equal(frame, before)
    assert read_series(wide.reset_index(drop=True))["ds"].tolist() == [0, 1, 2] * 2
    assert read_series(wide.reset_index().iloc[[2, 0]])["y"].tolist() == [1, 3, 4, 6]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "it is empty"),
        ("date,y", {}, "no rows of data"),
        ("some words / and more words", {}, "holds no numbers"),
        ("date,y / 2020-01-01,NA / 2020-02-01,", {}, "all values of 'y' are missing"),
        ("date,sold / 2020-01-01,low / 2020-02-01,high", {}, "'low' in row 2, column 'sold' is not a number"),
        ("date,y / 2020-01-01,oops / 2020-02-01,2 / 2020-03-01,3", {}, "'oops' in row 2"),
        ("date,y / 2020-01-01,1 // 2020-02-01,2 / 2020-03-01,oops", {}, r"'oops' in row 5.*--missing"),
        ("y / 1 / 2 / 3 / oops", {}, "'oops' in row 5"),
        ("y / oops / 2 / 3 / 4", {}, "'oops' in row 2"),
        ("y / 1 / oops / 3 / 4", {}, "'oops' in row 3"),
        ("t,y / 1,oops / 2,2 / 3,3", {}, "'oops' in row 2"),
        ("a,b / 5,2 / 3,3 / 9,1 / oops,4", {}, "'oops' in row 5"),
        ("name,2019,2020,2021 / a,1,oops,3 / b,4,5,6", {}, "'oops' in row 2, column '2020'"),
        ("y / 1 / -inf / 3", {}, "row 3.*is infinite"),
        ("y / 1 / 1e999 / 3", {}, "row 3.*is infinite"),
        (f"date,y / oops,1 / {BODY}", {}, "'oops' in row 2, column 'date' is not a date"),
        (f"date,y / {BODY} / 2020-13-01,1", {}, "'2020-13-01' in row 5"),
        ("date,y / 2020-01-01,1 / ,2 / 2020-03-01,3", {}, "time is missing in row 3"),
        ("date,y / 2020-01-01,1,5 / 2020-02-01,2,5", {}, "row 2 has 3 cells"),
        ("date,y / 2020-01-01,987 / 2020-02-01,1,012", {}, "row 3 has 3 cells"),
        ("t a b / 1 5 6 / 2 7 / 3 8 9", {}, "row 3 has 2 cells"),
        ('date,y,note / 2020-01-01,1,"open / 2020-02-01,2,b', {}, "row 2 opens a quotation mark"),
        ("1,5 / 2,5 / 3,5", {}, "one number or 2 columns"),
        ("t,y / 1,1 / 1e308,2", {}, "row 3.*too large to be a time"),
        ("7,5 / 2,1 / 4,9 / 3,3", {}, "one number or 2 columns.*--decimal.*--separator"),
        (
            f"date,y / {BODY} / 2020-02-01,9",
            {},
            r"duplicate times: '2020-02-01' \(first in rows 3 and 5\).*--aggregate",
        ),
        ("date,y,flag / 2020-01-01,1,a / 2020-02-01,2,a / 2020-02-01,3,b / 2020-03-01,3,a", {}, "duplicate"),
        ("store,year,a,b / x,2019,1,2 / z,2019,3,4 / x,2020,5,6 / z,2020,7,8", {}, "'a', 'b' with column="),
        ("unique_id,ds,y / a,1,1 / ,2,2 / a,3,3", {}, "no name in row 3"),
        (f"date,y / {BODY}", {"column": "z"}, "'z'.*--column.*the columns are 'date', 'y'"),
        (f"date,y / {BODY}", {"covariates": "z"}, "'z'.*--covariates"),
        ("t,y,price / 1,5,1 / 2,6, / 3,7,1", {"covariates": "price"}, "missing in row 3, column 'price'"),
        (f"date,y / {BODY}", {"aggregate": "total"}, "--aggregate.*one of sum"),
        (f"date,y / {BODY}", {"header": 9}, "row 9.*--header"),
        (f"date,y / {BODY}", {"encoding": "hex"}, "--encoding"),
        (f"date,y / {BODY}", {"timezone": "Mars/Olympus"}, "--timezone"),
        (f"date,y / {BODY}", {"separator": ";;"}, "--separator"),
        ("<!DOCTYPE html> / <p>Error 404</p>", {}, "web page"),
        ('[{"date": "2020-01-01", "y": 1}]', {}, "JSON"),
    ],
)
def test_bad_tables_name_the_cause(text, options, message):
    with pytest.raises(ValueError, match=message):
        report(lines(text), **options)
