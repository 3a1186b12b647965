"""`ionodb conjunctions`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from ..config.errors import UsageError
from ..notices import of_notes
from . import options
from .output import tell
from .rows import Output, RowFormat, destination, format_for, write_rows

commands = typer.Typer()
_ALWAYS_SHOWN = ("satellite", "kinst", "instrument", "time", "distance_km")
_NOT_IN_TABLE = ("_error", "_row_no", "_record_id", "_offset_s", "ground_latitude", "ground_longitude")


def _altitudes(text: str | None) -> tuple[float | None, float | None]:
    try:
        low, high = (text or ":").split(":")
        return float(low) if low.strip() else None, float(high) if high.strip() else None
    except ValueError:
        raise UsageError(f"--altitude takes LOW:HIGH in km, such as 250:400 or 250:, not '{text}'") from None


def _for_reading(names: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """For a terminal: the main columns that hold anything, with four digits of each measured value."""

    def short(name: str, value: Any) -> Any:
        if name.endswith("time") and value:
            return value.replace(microsecond=0)
        return float(f"{value:.4g}") if isinstance(value, float) and name.startswith(("ground", "sat")) else value

    held = {name for row in rows for name, value in row.items() if value is not None}
    shown = [name for name in names if name in _ALWAYS_SHOWN or (name in held and not name.endswith(_NOT_IN_TABLE))]
    return shown, [[short(name, row[name]) for name in shown] for row in rows]


@commands.command()
def conjunctions(
    db: options.Db = None,
    config: options.Config = None,
    distance: Annotated[
        float,
        typer.Option("--distance", metavar="KM", help="The greatest distance along the ground."),
    ] = 500,
    minutes: Annotated[
        float, typer.Option("--minutes", metavar="N", help="The longest time from a measurement to the pass.")
    ] = 10,
    satellites: Annotated[
        list[str] | None,
        typer.Option("--satellite", metavar="NAME", help="A satellite, such as F15 or ISIS-2. By default all."),
    ] = None,
    instruments: options.Instruments = None,
    start: options.Start = None,
    end: options.End = None,
    altitude: Annotated[
        str | None, typer.Option("--altitude", metavar="LOW:HIGH", help="Only measurements at these altitudes, in km.")
    ] = None,
    sites: Annotated[
        bool, typer.Option("--sites", help="Passes near the instruments' sites, whether or not they were measuring.")
    ] = False,
    form: Annotated[
        RowFormat | None,
        typer.Option("--format", help="By default the suffix of --output decides. A table has only the main columns."),
    ] = None,
    as_json: options.AsJson = False,
    output: Output = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find passes of satellites near measurements from the ground.

    One row for each pass and instrument: the closest approach, and the values on both sides.
    """
    from ..pipelines.conjunctions.search import COLUMNS, Search, find_conjunctions
    from ..pipelines.selection.dates import parse_time
    from ..pipelines.store.database import reading

    database, _ = options.locate(db, config)
    first, last = (None if text is None else parse_time(text) for text in (start, end))
    chosen = (options.listed(satellites), options.listed(instruments))
    search = Search(distance, minutes, *chosen, first, last, *_altitudes(altitude), sites)
    form = RowFormat.JSON if as_json else form or format_for(output)
    with destination(output, overwrite, database) as stream, reading(database) as connection:
        found = find_conjunctions(connection, search)
        tell(of_notes([found.note]))
        names, rows = list(COLUMNS), [[row[name] for name in COLUMNS] for row in found.rows]
        if form is RowFormat.TABLE:
            names, rows = _for_reading(COLUMNS, found.rows)
        write_rows(names, rows, form, stream)
