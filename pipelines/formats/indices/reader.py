"""Text files of indices. Each three hours become a record, as in Madrigal's own index file."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from ....config.codes import code_table
from ....config.indices import CELESTRAK, GFZ_DEFINITIVE, GFZ_PROVISIONAL, HALF_MEAN_DAYS, KINST
from ....parsers.core.content import Content
from ....parsers.core.errors import FormatError, check_array_size, unexpected
from ....parsers.core.records import ASSUMED, BAD, OK, Floats, Quantity, RecordBlock
from ....parsers.indices import celestrak, gfz
from ....parsers.indices.days import Day
from ...derive.indices import THREE_HOURS
from ..contract import CodeTableChoice, Format, Item, Note, ReadOptions, Records, Segment

_FIXED, _CSV, _GFZ = "celestrak", "celestrak-csv", "gfz"
_FORMS = {
    _FIXED: (celestrak.is_fixed, celestrak.read_fixed, "CelesTrak"),
    _CSV: (celestrak.is_csv, celestrak.read_csv, "CelesTrak"),
    _GFZ: (gfz.is_gfz, gfz.read_gfz, "GFZ"),
}
_CODE_TABLE = "madrigal3"
_SFU = 1e22
_BLOCK_DAYS = 4000
_MOST_ADJUSTMENT = 0.05  # the Sun's distance changes the flux by 3.4% at most
_LAG = timedelta(days=3)  # how far the observations may end before the day on which a file was made


def detect(content: Content) -> str | None:
    return next((name for name, (is_form, *_) in _FORMS.items() if is_form(content.head[:16384])), None)


def _is_contradictory(day: Day) -> bool:
    return abs(day.flux / day.adjusted_flux - 1) > _MOST_ADJUSTMENT


def _flux_quality(day: Day) -> int:
    return BAD if _is_contradictory(day) else ASSUMED if day.is_interpolated else OK


def _quantity(code: int, values: Floats, quality: Sequence[int] | None = None) -> Quantity:
    """From eight values a day, or one."""
    spread = values.ravel() if values.ndim > 1 else values.repeat(8)
    marks = None if quality is None else np.where(np.isnan(spread), OK, np.repeat(quality, 8)).astype(np.int8)
    return Quantity(code_table(_CODE_TABLE)[code], spread, None, marks)


def _block(days: Sequence[Day], kindat: int, first_record: int, unobserved_from: date) -> RecordBlock:
    def column(name: str) -> Floats:
        return np.array([getattr(day, name) for day in days])

    of_flux = [_flux_quality(day) for day in days]
    quantities = [
        _quantity(310, column("kp")),
        _quantity(335, column("ap")),
        _quantity(340, column("ap_daily")),
        _quantity(354, column("flux") / _SFU, of_flux),
        _quantity(350, column("adjusted_flux") / _SFU, of_flux),
        _quantity(360, column("sunspots")),
    ]
    if kindat == CELESTRAK:  # it completes its last means with forecasts
        of_mean = [OK if (unobserved_from - day.date).days > HALF_MEAN_DAYS else ASSUMED for day in days]
        quantities += [
            _quantity(356, column("mean_flux") / _SFU, of_mean),
            _quantity(352, column("adjusted_mean_flux") / _SFU, of_mean),
        ]
    start = (column("date").astype("datetime64[us]")[:, None] + np.arange(8) * THREE_HOURS).ravel()
    numbers = first_record + np.arange(len(start))
    return RecordBlock(KINST, kindat, numbers, start, start + THREE_HOURS, np.zeros(len(start), np.int64), quantities)


def _read(content: Content, form: str) -> tuple[list[Day], FormatError | None]:
    """The days before any damage, and that damage."""
    days: dict[date, Day] = {}
    forecasts = []
    try:
        for day in _FORMS[form][1](content.read()):
            if day.is_forecast:
                forecasts.append(day)
            elif (first := days.setdefault(day.date, day)) is not day:
                raise unexpected(f"line {day.line}", "each day once", f"{day.date}, which line {first.line} has too")
    except FormatError as error:
        return [*days.values(), *forecasts], error
    return [*days.values(), *forecasts], None


def _unobserved_from(days: Sequence[Day], made: date | None) -> date:
    """The first day that had not been observed when the file was made. Where that is not known, the earliest."""
    after_last = max(day.date for day in days if not day.is_forecast) + timedelta(days=1)
    stated = max(after_last, max(made, after_last) - _LAG) if made else after_last
    return min([stated, *(day.date for day in days if day.is_forecast)])


def normalise(content: Content, form: str, options: ReadOptions) -> Iterator[Item]:
    check_array_size("byte 0", content.size, options.settings.limits)
    days, damage = _read(content, form)
    observed = [day for day in days if not day.is_forecast]
    if not observed:
        raise damage or unexpected("the end of the file", "observed days", "only forecasts" if days else "none")
    unobserved_from = _unobserved_from(days, celestrak.updated(content.head))
    yield CodeTableChoice(_CODE_TABLE)
    yield Segment(0, KINST, f"Geophysical indices from {_FORMS[form][2]} {min(day.date for day in observed)}")
    done = 0
    for is_provisional, run in groupby(observed, lambda day: day.is_provisional):
        kindat = CELESTRAK if form != _GFZ else GFZ_PROVISIONAL if is_provisional else GFZ_DEFINITIVE
        alike = list(run)
        for first in range(0, len(alike), _BLOCK_DAYS):
            block = _block(alike[first : first + _BLOCK_DAYS], kindat, done, unobserved_from)
            done += len(block)
            yield Records(block)
    if forecasts := len(days) - len(observed):
        yield Note(f"forecasts are not loaded: {forecasts:,} of its {len(days):,} days")
    if wrong := [day for day in observed if _is_contradictory(day)]:
        yield Note(
            f"the observed and the adjusted flux contradict each other, and are marked as bad, on {len(wrong):,} of "
            f"its days, first on {wrong[0].date} (line {wrong[0].line})"
        )
    if damage:
        raise damage


FORMAT = Format(
    name="indices",
    version=1,
    formats=tuple(_FORMS),
    maturity="a real file of each form, and Madrigal's indices for the same years",
    detect=detect,
    normalise=normalise,
)
