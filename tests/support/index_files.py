"""Index files typed from their formats' descriptions, with the same value all day."""

from datetime import date, timedelta

import numpy as np

from tests.support.madrigal_files import NOON, write_file

DAY = date(2021, 3, 10)
CSV_TITLES = (
    "DATE,BSRN,ND,KP1,KP2,KP3,KP4,KP5,KP6,KP7,KP8,KP_SUM,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,AP_AVG,CP,C9,ISN,F10.7_OBS,"
    "F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81,F10.7_OBS_LAST81,F10.7_ADJ_CENTER81,F10.7_ADJ_LAST81\n"
)


def csv_day(later=0, kp=43, flux=150.0, kind="OBS"):
    day = DAY + timedelta(later)
    return f"{day},2558,25,{f'{kp},' * 8}344,{'32,' * 8}31,1.3,6,71,{flux},{flux - 2},{kind},140.5,130.0,138.5,128.0\n"


def fixed_day(later=0, kp=43, qualifier=0):
    start = f"{DAY + timedelta(later):%Y %m %d} 2558 25{f'{kp:3}' * 8} 344{'  32' * 8}"
    return f"{start}  31 1.3 6  71 148.0 {qualifier} 138.5 128.0 150.0 140.5 130.0\n"


def fixed_file(observed, predicted=()):
    return (
        f"DATATYPE CssiSpaceWeather\nVERSION 1.2\nNUM_OBSERVED_POINTS {len(observed)}\n"
        f"BEGIN OBSERVED\n{''.join(observed)}END OBSERVED\n\n"
        f"BEGIN DAILY_PREDICTED\n{''.join(predicted)}END DAILY_PREDICTED\n"
    )


def gfz_day(later=0, kp=4.667, flux=160.0, definitive=1):
    start = f"{DAY + timedelta(later):%Y %m %d} {32576 + later} {32576 + later}.5 2558 25"
    return f"{start}{f'{kp:7.3f}' * 8}{'   39' * 8}    38  71 {flux:8.1f} {flux:8.1f} {definitive}\n"


def madrigal_indices(path, count=8, hours=3, kinst=210, **values):
    """From the midnight that begins DAY."""
    start = NOON - 12 * 3600.0 + hours * 3600 * np.arange(count)
    times = {"ut1_unix": start, "ut2_unix": start + hours * 3600}
    unstated = dict.fromkeys(("year", "month", "day", "hour", "min", "sec"))
    return write_file(path, np.arange(count), {"kinst": kinst, "kindat": 30007} | times | unstated | values)
