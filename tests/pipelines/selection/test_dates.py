from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionodb.config.errors import UsageError
from ionodb.pipelines.selection.dates import as_utc, parse_time

SPELLINGS = {
    datetime(2021, 3, 9): [
        *("2021-03-09", "2021-3-9", "2021/03/09", "20210309", "2021-068", "2021068", " 2021-03-09Z\n"),
        *("9 March 2021", "09-Mar-2021", "Mar 9, 2021", "2021-Mar-09", "2021-03-08 24:00", "2021-03-09T01:00+01"),
    ],
    datetime(2021, 3, 9, 12, 30): [
        *("2021-03-09T12:30", "2021-03-09 12:30:00", "2021-03-09t12:30:00z", "2021-03-09  12:30 UT"),
        *("20210309T1230", "20210309T123000Z", "2021-068T12:30", "2021-068 12:30 UTC", "2021-03-09T13:30+01:00"),
        *("2021-03-09 7:00-0530", "2021-03-10 01:30 +13", "2021-03-09 14:30 UTC+2", "2021-03-09\u00a012:30"),
    ],
    datetime(2021, 3, 9, 12): ["2021-03-09T12", "2021-03-09 12Z"],
    datetime(2021, 3, 9, 1, 2, 3, 456789): ["2021-03-09 01:02:03.456789999", "2021-03-09T01:02:03,456789"],
    datetime(2020, 12, 31): ["2020-366"],
    datetime(2017, 1, 1): ["2016-12-31T23:59:60Z", "2017", "2017-01"],
}


@pytest.mark.parametrize(("text", "time"), [(text, time) for time, texts in SPELLINGS.items() for text in texts])
def test_times_as_people_type_them(text, time):
    assert parse_time(text) == time


@pytest.mark.parametrize(
    "text", ["03/09/2021", "9.3.2021", "13/03/2021 12:00", "21-03-09", "210309", "2021-03-09 12:30 CST"]
)
def test_an_ambiguous_time_is_refused(text):
    with pytest.raises(UsageError, match=r"ambiguous.*2021-03-09"):
        parse_time(text)


@pytest.mark.parametrize(
    "text",
    [
        *("", "yesterday", "2021-02-29", "2021-366", "2021-000", "2021-68", "2021-13-01", "09032021", "9 Foo 2021"),
        *("2021-03-09 25:00", "2021-03-09 12:60", "2021-03-09 12:30:61", "2021-03-09 12-05", "2021-03-09 12.30"),
        *("2021-03-09 12:30+25:00", "2021-03-09 1:30 pm", "0001-01-01T00:00+01:00", "1615293000", "2021-03/09"),
    ],
)
def test_what_is_no_time_is_refused_by_name(text):
    with pytest.raises(UsageError) as refusal:
        parse_time(text)
    assert f"'{text}'" in str(refusal.value)


@given(st.datetimes(datetime(1900, 1, 1), datetime(2099, 1, 1)), st.integers(-840, 840))
def test_iso_times_with_any_offset(time, minutes):
    local = (time + timedelta(minutes=minutes)).replace(tzinfo=timezone(timedelta(minutes=minutes)))
    assert parse_time(local.isoformat()) == as_utc(local) == time


def test_time_objects():
    assert as_utc(date(2021, 3, 9)) == as_utc(np.datetime64("2021-03-09T00", "ns")) == datetime(2021, 3, 9)
    for wrong in (np.datetime64("NaT"), 20210309):
        with pytest.raises(UsageError):
            as_utc(wrong)
