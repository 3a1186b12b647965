"""What all plots share: the page, the UT axis, traces with gaps, and writing the file."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import sqlalchemy as sa
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...config import VERSION
from ...config.errors import IonodbError, UsageError
from ...models.engines import Database
from ...parsers.core.records import Floats, Times
from ..store.database import reading
from ..store.outputs import Outputs

Range = tuple[float | None, float | None]
Limits = Mapping[str, Range]
"""The ends of a colour scale or an axis, by the name of its quantity. None leaves an end to the data."""

WIDTH_INCHES, DOTS_PER_INCH = 10, 150
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_PRINT_DOTS_PER_INCH = 300
_INCHES = (2, 40)
_STYLE = {"agg.path.chunksize": 10_000, "pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "ionodb"}
_METADATA: Mapping[str, Mapping[str, str | None]] = {
    "png": {"Software": f"ionodb {VERSION}"},
    "pdf": {"Creator": f"ionodb {VERSION}", "CreationDate": None},
    "svg": {"Creator": f"ionodb {VERSION}", "Date": None},
}
_MOST_MARKED, _MOST_AS_VECTORS = 400, 5000
_CALENDAR = np.array(["0001-01-01", "9999-12-31"], "datetime64[us]")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SIZE = re.compile(r"(\d+\.?\d*)\s*[x,]\s*(\d+\.?\d*)\s*(in|cm|mm)?")
_PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4}


@dataclass
class Plot:
    figure: Figure
    notes: list[str] = field(default_factory=list)
    """What a reader of the plot should be told, such as how many values were left out."""


@dataclass(frozen=True)
class Page:
    title: str | None = None
    """In place of the plot's own. Empty for none."""
    size: tuple[float, float] | None = None
    """Width and height in inches."""

    @classmethod
    def of(cls, title: str | None, size: str | Sequence[float] | None) -> "Page":
        """`size` is a pair of inches, or text such as `7x5` or `18x12cm`."""
        if size is None:
            return cls(title)
        typed = size if isinstance(size, str) else "x".join(map(str, np.ravel(size)))
        if not (match := _SIZE.fullmatch(typed.strip().lower())):
            raise UsageError(f"the size is a width and a height, such as 7x5 (inches) or 18x12cm, not '{typed}'")
        width, height = (float(side) / _PER_INCH[match[3] or "in"] for side in match.group(1, 2))
        if not _INCHES[0] <= min(width, height) <= max(width, height) <= _INCHES[1]:
            raise UsageError(f"each side must be {_INCHES[0]} to {_INCHES[1]} inches (5.1 to 101 cm), unlike '{typed}'")
        return cls(title, (width, height))


DEFAULT_PAGE = Page()


def as_text(text: str, most: int = 120) -> str:
    """Text from a file, which matplotlib would otherwise set as mathematics between two dollar signs."""
    plain = _UNPRINTABLE.sub(" ", text)
    return (plain if len(plain) <= most else plain[: most - 1] + "…").replace("$", r"\$")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it by this, though pyplot does not know of it."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()


def new_page(
    heights: Sequence[float], sources: Iterable[str], columns: int = 1, page: Page = DEFAULT_PAGE
) -> tuple[Figure, list[list[Axes]]]:
    """Panels of these heights in inches, row by row, with their time axis shared and their sources named below."""
    width, height = page.size or (WIDTH_INCHES, sum(heights) + 1)
    dots = min(max(DOTS_PER_INCH, round(DOTS_PER_INCH * WIDTH_INCHES / width)), _PRINT_DOTS_PER_INCH)
    figure = _Figure((width, height), dots, layout="constrained")
    grid = figure.subplots(len(heights), columns, sharex="col", squeeze=False, height_ratios=heights)
    names = sorted(set(sources))
    shown = [name if len(name) <= 48 else name[:47] + "…" for name in names[: 3 if width >= 8 else 1]]
    more = len(names) - len(shown)
    listed = ", ".join(shown) + (f" and {more:,} more file{'s' * (more > 1)}" if more else "")
    credit = as_text(f"ionodb {VERSION}, from {listed}", int(width * 21))
    figure.supxlabel(credit, x=0.995, ha="right", fontsize=6, color="0.4")
    return figure, grid.tolist()


def letters_across(figure: Figure, columns: int = 1) -> int:
    """How long a line of a title may be."""
    return max(int(figure.get_figwidth() * 10.5 / columns), 12)


def finished(figure: Figure, notes: list[str], page: Page, heading: str = "") -> Plot:
    """With its title, and with lettering that suits its width, whatever matplotlib's own settings are."""
    points = 9 if figure.get_figwidth() >= 6 else 7
    if heading := heading if page.title is None else page.title:
        figure.suptitle(title(heading, letters_across(figure)), fontsize=points + 1)
    for axes in (*figure.axes, *(child for parent in figure.axes for child in parent.child_axes)):
        axes.tick_params(which="both", labelsize=points - 1)
        texts = [axes.xaxis.label, axes.yaxis.label, axes.xaxis.get_offset_text(), axes.yaxis.get_offset_text()]
        for text in (*texts, axes.title):
            text.set_fontsize(min(float(text.get_fontsize()), points))
    for text in figure.findobj(Text):
        text.set_usetex(False)  # TeX would run text from files
    return Plot(figure, notes)


def title(text: str, width: int) -> str:
    lines = (textwrap.wrap(part, width, max_lines=3, placeholder="…") for part in text.split("\n")[:4])
    return "\n".join(as_text(line, width) for part in lines for line in part)


def days(times: Times | np.datetime64) -> Floats:
    """Times as numbers on matplotlib's date axis."""
    return np.asarray(dates.date2num(times), np.float64)  # type: ignore[no-untyped-call]


def time_span(
    times: Iterable[Times], start: datetime | None, end: datetime | None
) -> tuple[np.datetime64, np.datetime64]:
    """The period asked for, with an open end taken from the data."""
    ends = np.array([end for some in times if len(some) for end in (some.min(), some.max())])
    first, last = np.datetime64(start or ends.min(), "us"), np.datetime64(end or ends.max(), "us")
    return first, last if last > first else first + np.timedelta64(1, "m")


def time_axis(axes: Axes, span: tuple[np.datetime64, np.datetime64], share: float = 1, margin: float = 0) -> None:
    """`share` is the panel's of the page's width. The margin is a share of the span, for marks that the frame hides."""
    inches = axes.figure.bbox.width / axes.figure.dpi * share
    most_ticks = int(np.clip(inches * 1.5, 4, 14))
    locator = dates.AutoDateLocator(UTC, minticks=2 if most_ticks < 6 else 3, maxticks=most_ticks)  # type: ignore[no-untyped-call]
    # With few ticks allowed, some spans would fall between matplotlib's own steps.
    locator.intervald[dates.HOURLY] += [24]
    locator.intervald[dates.MINUTELY] += [60]
    locator.intervald[dates.SECONDLY] += [60]
    locator.intervald[dates.DAILY] += [31]
    locator.intervald[dates.MONTHLY] += [12]
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    at_zero = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, UTC, formats, None, at_zero, show_offset=False))  # type: ignore[no-untyped-call]
    ends = days(np.array(span))
    axes.set_xlim(*np.clip(ends + np.ptp(ends) * np.array([-margin, margin]), *days(_CALENDAR)))
    first, last = np.array([span[0], span[1] - np.timedelta64(1, "us")]).astype("datetime64[D]")
    axes.set_xlabel(f"UT, {first}" if first == last else f"UT, {first}{' ' if inches > 3 else chr(10)}to {last}")


def has_repeats(times: Times) -> bool:
    """Whether many values share their time, as those of a profile do."""
    return len(np.unique(times)) < 0.9 * len(times)


def draw_trace(axes: Axes, times: Times, values: Floats, is_dotted: bool = False, **style: Any) -> None:
    """A line that stops at missing values and at pauses; or dots, where values share their time."""
    order = np.argsort(times, kind="stable")
    x, y = days(times[order]), values[order]
    style |= {"rasterized": len(x) > _MOST_AS_VECTORS, "marker": ".", "linewidth": 0.7}
    size = 4 if np.count_nonzero(np.isfinite(y)) <= _MOST_MARKED else 2
    if is_dotted or len(x) < 2 or has_repeats(times):
        axes.plot(x, y, linestyle="none", markersize=size, **style)
        return
    steps = np.diff(x)
    pauses = np.flatnonzero(steps > 2.5 * np.median(steps[steps > 0])) + 1
    x, y = np.insert(x, pauses, x[pauses - 1]), np.insert(y, pauses, np.nan)
    known = np.r_[False, np.isfinite(y), False]
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(x, y, markersize=size, markevery=None if size == 4 else alone, **style)


def log_ticks(axis: Axis, low: float, high: float, steps: Sequence[float] = (1, 2, 5)) -> None:
    """Few enough labels for a low panel, however narrow its range."""
    if high < 100 * low:
        evenly = ticker.MaxNLocator(2 if isinstance(axis, XAxis) else 4)
        axis.set_major_locator(ticker.LogLocator(subs=steps) if high > 5 * low else evenly)
        axis.set_major_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
    axis.set_minor_formatter(ticker.NullFormatter())


def light_grid(axes: Axes) -> None:
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)


def side_legend(axes: Axes) -> None:
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1.05), frameon=False, fontsize=7, handlelength=1.2, labelspacing=0.2
    )


def check_limits(limits: Limits, names: Sequence[str]) -> None:
    for name in limits:
        if name not in names:
            raise UsageError(f"--limits names '{name}', which is not plotted. Choose from {', '.join(names)}")


def chosen_range(automatic: tuple[float, float], given: Range | None, is_log: bool = False) -> tuple[float, float]:
    """The ends given, else the automatic ones. They always lie apart."""
    wanted = given or (None, None)
    if is_log and any(end is not None and end <= 0 for end in wanted):
        raise UsageError("the limits of a logarithmic scale must be above 0, such as ne=1e10:1e12")
    low, high = (automatic[n] if end is None else end for n, end in enumerate(wanted))
    if low < high:
        return low, high
    middle = high if wanted[1] is not None else low
    below, above = (middle / 2, middle * 2) if is_log else (middle - (step := abs(middle) / 10 or 1), middle + step)
    return (middle if wanted[0] is not None else below), (middle if wanted[1] is not None else above)


def write_plot(
    database: Database, out: str | Path, draw: Callable[[sa.Connection], Plot], *, overwrite: bool = False
) -> list[str]:
    """Draw a plot and write it as PNG, PDF or SVG, by the suffix. Gives its notes."""
    path = Path(out).expanduser()
    form = path.suffix.lower().removeprefix(".")
    if form not in _METADATA:
        raise UsageError(f"cannot tell the format of '{path.name}': end the name in .png, .pdf or .svg")
    # The user's own matplotlibrc stays out: it may ask for TeX, which would run text from files.
    with (
        Outputs(overwrite, database.own_files()) as outputs,
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("error", "constrained_layout not applied")
        temporary = outputs.create(path)
        with reading(database) as connection:
            plot = draw(connection)
        try:
            plot.figure.savefig(temporary, format=form, metadata=dict(_METADATA[form]))
            outputs.publish()
        except UserWarning:
            raise UsageError("the panels and their labels do not fit that size. Give a larger --size") from None
        except OSError as error:
            raise IonodbError(f"cannot write {path}: {error.strerror or error}") from None
    return plot.notes
