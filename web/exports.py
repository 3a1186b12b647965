"""Selections and plots, written by jobs."""

import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import sqlalchemy as sa

from ..pipelines.export.job import ExportReport
from ..pipelines.export.registry import writers
from ..pipelines.export.run import write_export
from ..pipelines.selection.selected import Selected
from ..pipelines.selection.terms import EmptySelection, Selection
from .errors import too_large
from .worker import Head, Job

BINARY = "application/octet-stream"
_LONGEST_HEADER = 3000  # proxies refuse a reply whose head is much longer


def file_name(format_name: str) -> str:
    return "selection" + (*writers()[format_name].suffixes, f".{format_name}")[0]


def safe_name(name: str) -> str:
    """Madrigal's clients put a file's name in URLs and shell commands as it is."""
    return re.sub(r"^\W|[^\w.@-]|\.(?=\.)", "_", name[-150:], flags=re.ASCII)


def bounded(selected: Selected) -> Selected:
    if selected.has_more_rows_than(most := selected.settings.web.max_rows):
        raise too_large(most)
    return selected


def export_to(
    job: Job, name: str, format_name: str, select: Callable[[sa.Connection], Selected], for_madrigal: bool
) -> ExportReport:
    return write_export(
        job.database,
        job.folder / name,
        format_name,
        lambda connection: bounded(select(job.prepare(connection))),
        for_madrigal=for_madrigal,
    )


def _zip(job: Job, paths: list[Path], notes: list[str]) -> None:
    with zipfile.ZipFile(job.body, "w") as archive:
        archive.writestr("NOTES.txt", "".join(f"{note}\n" for note in notes))
        for path in paths:
            archive.write(path, path.name)
            path.unlink()


def write_selection(job: Job, *, selection: Selection, format_name: str, for_madrigal: bool, as_zip: bool) -> Head:
    """One file, or a zip where the format needs several."""
    name = file_name(format_name)
    report = export_to(
        job, name, format_name, lambda c: Selected(c, selection, job.settings, by_time=for_madrigal), for_madrigal
    )
    notes = [*report.notes, *[f"{report.unfit:,} values did not fit the format, and are missing"] * (report.unfit > 0)]
    headers = {"x-ionodb-notes": quote(". ".join(notes), " ,:;()/`'")[:_LONGEST_HEADER].strip()} if notes else {}
    if as_zip or len(report.paths) > 1:
        _zip(job, report.paths, notes)
        return Head("application/zip", f"{name}.zip", headers)
    report.paths[0].rename(job.body)
    return Head("text/csv; charset=utf-8" if format_name == "csv" else BINARY, name, headers)


def draw_experiment(job: Job, *, experiment_id: int) -> Head:
    """Where there is no plot the picture says why, since a page cannot show a picture's error."""
    from matplotlib.figure import Figure  # it would slow the server's start

    from ..pipelines.plots.overview import overview

    selection = Selection(experiments=[experiment_id])
    with job.reading() as connection:
        is_large = Selected(connection, selection, job.settings).has_more_rows_than(job.settings.web.max_rows)
    figure = Figure((9, 1.5))
    reason = "is too large to be drawn here" if is_large else "holds nothing that can be drawn"
    figure.text(0.5, 0.5, f"This experiment {reason}.", ha="center", va="center", color="dimgray", size=14)
    with suppress(EmptySelection):
        figure = figure if is_large else overview(job.database, selection, job.settings)
    figure.savefig(job.body, format="png", dpi=110)
    return Head("image/png", headers={"cache-control": "max-age=300"})
