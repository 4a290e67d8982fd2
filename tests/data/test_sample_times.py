import pandas as pd
import pytest
from small_experiment import COUNTS, DAYS, MONTHS, NAMES, assert_clean, dataset, refused, saved, sheet, warned, wide

from hemabayes.data.reading import read_counts


def read(columns, **options):
    listed = sheet().drop(columns="months").assign(**{name: times * 3 for name, times in columns.items()})
    plain = {name: f"tube{chr(97 + place)}" for place, name in enumerate(NAMES)}
    return read_counts(wide().rename(columns=plain), saved(listed.replace(plain), "sheet.csv"), **options)


@pytest.mark.parametrize(
    ("columns", "options", "days", "unit"),
    [
        ({"time": [1, 4.5, 12]}, {"time_unit": "months"}, DAYS, "months"),
        ({"time": ["1m", "4.5 mo", "12-month"]}, {}, DAYS, "months"),
        ({"time": ["wk9", "Week 14", "20w"]}, {}, [63, 98, 140], "weeks"),
        ({"time": ["d30", "m4.5", "y1"]}, {}, DAYS, "days"),
        ({"TimePoint": ["0030", "0135", "0360"]}, {"time_unit": "d"}, DAYS, "days"),
        ({"Time (weeks)": [1, 2, 3]}, {}, [7, 14, 21], "weeks"),
        ({"days_post_transplant": DAYS}, {}, DAYS, "days"),
        ({"time": [1, 2, 3], "unit": ["day", "weeks", "months"]}, {}, [1, 14, 90], "days"),
        ({"months": MONTHS, "age_days": [1, 2, 3]}, {}, DAYS, "months"),
        ({"months": MONTHS, "timepoint": [1, 2, 3]}, {}, DAYS, "months"),
        ({"months": MONTHS, "timepoint": DAYS}, {}, DAYS, "months"),
        ({"months": MONTHS, "days": [""] * 3}, {}, DAYS, "months"),
        ({"months": MONTHS, "days": [31, 140, 355]}, {"time_column": "months"}, DAYS, "months"),
    ],
)
def test_times_become_days(columns, options, days, unit):
    data = read(columns, **options)
    assert (data["time"].values.tolist(), data.attrs["display_time_unit"]) == (days, unit)


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%Y-%m-%d 09:30"])
def test_dates_count_from_the_transplant(layout):
    dates = (pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")).strftime(layout).tolist()
    assert_clean(read({"date": dates}, transplant_date="2020-01-01"))
    assert_clean(read({"date": dates, "transplant_date": ["2020-01-01"] * 3}))


def test_rounded_times_give_way_to_the_finest():
    with warned("read from TimepointDays", "TimepointMonths and TimepointYears"):
        assert_clean(read({"TimepointYears": [1, 1, 1], "TimepointMonths": [1, 5, 12], "TimepointDays": DAYS}))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"time": MONTHS}, {}, ["line 2", "no unit", "--time-unit"]),
        ({"months": MONTHS}, {"time_unit": "weeks"}, ["is in months", "--time-unit is weeks"]),
        ({"months": MONTHS}, {"time_unit": "fortnights"}, ["'fortnights'", "Choose from"]),
        ({"months": [1, 2, "sac"]}, {}, ["line 4", "'sac'", "--exclude-times"]),
        ({"months": [1, "", 3]}, {}, ["line 3", "no time"]),
        ({"days": [-7, 1, 2]}, {}, ["line 2", "before the transplant"]),
        ({"days": [1, 2, "1,080"]}, {}, ["line 4", "--decimal"]),
        ({"months": MONTHS, "days": [30, 135, 420]}, {}, ["line 4", "different times"]),
        ({"months": MONTHS, "timepoint": ["1m", "4m", "12m"]}, {}, ["line 3", "'4.5' and '4m'"]),
        ({"date": ["2020-02-01", "2020-03-01", "2020-04-01"]}, {}, ["line 2", "--transplant-date"]),
        (
            {"date": ["01/02/2020", "01/03/2020", "01/04/2020"]},
            {"transplant_date": "2020-01-01"},
            ["01/02/2020", "order of day and month"],
        ),
        ({"date": [18292, 18397, 18622]}, {"time_unit": "days"}, ["line 2", "18292 is a number, not a date"]),
    ],
)
def test_unclear_times_are_refused(columns, options, message):
    with refused(*message):
        read(columns, **options)


@pytest.mark.parametrize("time", [4.5, "4.5", "4.5m", "135d"])
def test_a_time_can_be_left_out_of_a_table_or_a_data_set(time):
    for data in (read({"months": MONTHS}, exclude_times=[time]), read_counts(dataset(), exclude_times=[time])):
        assert data["counts"].values.tolist() == COUNTS[:, :, [0, 2]].tolist()


def test_a_time_that_is_no_number_can_be_left_out():
    assert read({"weeks": [1, 2, "sac"]}, exclude_times="sac")["time"].values.tolist() == [7, 14]


def test_leaving_out_an_absent_time_lists_those_present():
    with refused("no time 5", "1.0, 4.5 and 12.0"):
        read({"months": MONTHS}, exclude_times=[5])


def test_rounded_months_do_not_pass_for_the_bare_days_beside_them():
    columns = {"TimePoint": ["0030", "0135", "0360"], "TimepointMonths": [1, 4, 12]}
    with refused("TimepointMonths seems rounded from TimePoint", "--time-unit days", "--time-column"):
        read(columns)
    assert_clean(read(columns, time_unit="days"))
    assert read(columns, time_column="TimepointMonths")["time"].values.tolist() == [30, 120, 360]
