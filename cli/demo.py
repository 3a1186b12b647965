"""`ionodb demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..notices import of_ingest
from . import export, ssies
from .output import counted, printable, tell, write_table
from .running import flows, run_export, run_ingest

commands = typer.Typer()

_QUERIES = {
    "What was running that day": """\
SELECT r.kinst AS code, i.name, count(*) AS records, min(r.start_time) AS since
FROM records r JOIN instruments i ON i.kinst = r.kinst
WHERE i.category <> 'Geophysical Indices'
GROUP BY r.kinst, i.name ORDER BY r.kinst""",
    "One question of radars and satellites together": """\
SELECT i.name, count(*) AS samples, round(avg(p.altitude_km)) AS altitude_km,
       round(avg(p.ne) / 1e9) AS ne_1e9_m3, round(avg(p.ti)) AS ti_k, round(avg(p.te)) AS te_k
FROM plasma p JOIN instruments i ON i.kinst = p.kinst
WHERE p.time >= '1989-03-13 11:30' AND p.time < '1989-03-13 12:30' AND p.altitude_km > 250 AND p.quality <> 'bad'
GROUP BY i.name ORDER BY i.name""",
}
_PICTURED = "son890313_synthetic.hdf5"
_NEXT = {
    "Browse it in your web browser": "web",
    "See what it holds": "list experiments",
    "Ask a question of your own": 'query "SELECT time, altitude_km, ne, te FROM clean_plasma LIMIT 5"',
    "Draw profiles at noon": 'plot altitude noon.png --instrument mlh,tro --time "1989-03-13 12:00"',
    "Export one radar as a table": "export millstone.csv --instrument mlh",
}


@commands.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to put everything.")] = Path("ionodb-demo"),
    db: Annotated[
        str | None,
        typer.Option(
            "--db",
            metavar="PATH|URL",
            help="The database. By default demo.sqlite in the folder, whatever is configured.",
        ),
    ] = None,
) -> None:
    """Load, query, export and plot a day of synthetic files.

    It writes files of every format, all of 1989-03-13, to samples/ in the folder, and loads them through the Prefect
    flow. It turns the raw telemetry of two satellite tapes into physical values, with a fictitious calibration, and
    prints two queries. Then it writes one radar's records to export.cbf, a CEDAR file, draws profiles.png, and names
    the commands to try next.
    """
    from ..config.ssies_calibration import EXAMPLE
    from ..models.engines import Database
    from ..models.queries import run_query
    from ..pipelines.formats.samples import write_day
    from ..pipelines.ingest.run import IngestOptions
    from ..pipelines.plots.canvas import write_plot
    from ..pipelines.plots.profiles import plot_profiles
    from ..pipelines.reduce.run import Reduction, read_calibration
    from ..pipelines.selection.terms import Selection
    from ..pipelines.store.database import reading

    database = Database(db or folder / "demo.sqlite")
    samples = write_day(folder / "samples")
    print(
        printable(f"Wrote {len(samples)} synthetic files to {folder / 'samples'}. Their numbers are made up."),
        flush=True,
    )
    with flows():
        families = sorted(path for path in (folder / "samples").iterdir() if path.is_dir())
        report = run_ingest(database, families, IngestOptions(), as_flow=True)
        if report.rejected:
            tell(of_ingest(report))
            raise typer.Exit(1)
        counts = report.counts()
        known = f"; {counts['unchanged']:,} were loaded before" * bool(counts["unchanged"])
        print(f"Loaded {counted(counts['loaded'], 'file')} with {counted(counts['values'], 'value')}{known}.")
        if n_odd := sum(outcome.warn for outcome in report.outcomes):
            print(f"{n_odd} of them have faults on purpose, which `ionodb list files --wide` describes.", flush=True)
        reduced = ssies.run_reduction(database, Reduction(read_calibration(str(EXAMPLE))), as_flow=True)
        print(f"Turned a satellite's raw telemetry into {reduced.n_sets:,} sets of values, with a made-up calibration.")
        for title, sql in _QUERIES.items():
            print(f"\n{title}:\n\n{sql}\n")
            with reading(database) as connection:
                result = run_query(connection, sql)
                write_table(result.names, (row for page in result.pages for row in page))
        print(flush=True)
        radar = Selection(sources=[str(path) for path in samples if path.name == _PICTURED])
        export.show_report(run_export(database, folder / "export.cbf", radar, as_flow=True, overwrite=True))
    picture = folder / "profiles.png"
    write_plot(database, picture, lambda connection: plot_profiles(connection, radar), overwrite=True)
    print(printable(f"Drew that radar's density, temperatures and velocity. Open the picture: {picture}"))
    print("\nNext, try:")
    where = shlex.quote(str(database if db else folder / "demo.sqlite"))
    for purpose, command in _NEXT.items():
        print(f"\n  # {purpose}\n  ionodb {command} --db {printable(where)}")
