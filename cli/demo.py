"""`ionodb demo`."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from . import export, ingest, ssies
from .output import printable, say, write_table
from .running import flows, run_export, run_ingest

commands = typer.Typer()

_QUERIES = {
    "What was running that day": """\
SELECT r.kinst, i.name, count(*) AS records, min(r.start_time) AS since, max(r.end_time) AS until
FROM records r JOIN instruments i ON i.kinst = r.kinst
GROUP BY r.kinst, i.name ORDER BY r.kinst""",
    "One question of radars and satellites together": """\
SELECT i.name, count(*) AS samples, round(avg(p.altitude_km)) AS altitude_km,
       round(avg(p.ne) / 1e9) AS ne_1e9_m3, round(avg(p.ti)) AS ti_k, round(avg(p.te)) AS te_k
FROM plasma p JOIN instruments i ON i.kinst = p.kinst
WHERE p.time >= '1989-03-13 11:30' AND p.time < '1989-03-13 12:30' AND p.altitude_km > 250 AND p.quality <> 'bad'
GROUP BY i.name ORDER BY i.name""",
}


@commands.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to put everything.")] = Path("ionodb-demo"),
    db: Annotated[
        str | None,
        typer.Option("--db", metavar="PATH|URL", help="Else demo.sqlite in the folder, whatever is configured."),
    ] = None,
) -> None:
    """Load, query and export a day of synthetic files."""
    from ..config.ssies_calibration import EXAMPLE
    from ..models.engines import Database
    from ..models.queries import run_query
    from ..pipelines.formats.samples import write_day
    from ..pipelines.ingest.run import IngestOptions
    from ..pipelines.reduce.run import Reduction, read_calibration
    from ..pipelines.selection.selected import Selection
    from ..pipelines.store.database import reading

    database = Database(db or folder / "demo.sqlite")
    samples = write_day(folder / "samples")
    print(
        printable(f"Wrote {len(samples)} synthetic files to {folder / 'samples'}. Their numbers are made up."),
        flush=True,
    )
    say("Some have faults on purpose, so expect a few warnings.")
    with flows():
        began = time.monotonic()
        report = run_ingest(database, [folder / "samples"], IngestOptions(), as_flow=True)
        ingest.show_report(report, time.monotonic() - began)
        if report.rejected:
            raise typer.Exit(1)
        reduced = ssies.run_reduction(database, Reduction(read_calibration(str(EXAMPLE))), as_flow=True)
        print(f"Reduced the tapes' telemetry to {reduced.n_sets:,} sets of values, with the fictitious calibration.")
        for title, sql in _QUERIES.items():
            print(f"\n{title}:\n\n{sql}\n")
            with reading(database) as connection:
                result = run_query(connection, sql)
                write_table(result.names, (row for page in result.pages for row in page))
        print(flush=True)
        export.show_report(run_export(database, folder / "export.cbf", Selection(), as_flow=True, overwrite=True))
    say(f"Next, try: ionodb status --db {shlex.quote(str(database if db else folder / 'demo.sqlite'))}")
