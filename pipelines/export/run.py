"""Exporting a selection, rebuilt from the tables."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import sqlalchemy as sa

from ...config.errors import IonodbError, UsageError
from ...config.settings import Settings
from ...models.engines import Database
from ..formats.registry import readers
from ..selection.selected import Selected
from ..selection.terms import Selection
from ..store.database import reading
from ..store.outputs import Outputs
from ..versions.notes import version_notes
from .for_madrigal import MadrigalAccount
from .job import ExportJob, ExportReport
from .registry import writers


def choose_format(out: Path, format_name: str | None) -> str:
    """The format asked for, else the one that the suffix stands for, else COS-blocked CEDAR."""
    if format_name is None:
        return next((name for name, writer in writers().items() if out.suffix.lower() in writer.suffixes), "cbf")
    if format_name not in writers():
        raise UsageError(f"cannot export as '{format_name}'. The formats are {', '.join(writers())}")
    return format_name


def check_for_madrigal(format_name: str, is_asked: bool) -> None:
    if is_asked and not writers()[format_name].madrigal_reads:
        known = ", ".join(name for name, each in writers().items() if each.madrigal_reads)
        raise UsageError(f"Madrigal does not read {format_name}, so --for-madrigal needs one of {known}")


def left_out(selected: Selected) -> list[str]:
    """Notes of what the settings ask for, but only the 16-bit formats hold."""
    used = (readers()[name] for name in sorted({source.reader for source in selected.files}))
    return [note for reader in used if (note := reader.left_out(selected.settings))]


def export(
    database: Database,
    out: str | Path,
    selection: Selection,
    *,
    format: str | None = None,
    headers: bool = True,
    for_madrigal: bool = False,
    overwrite: bool = False,
    settings: Settings | None = None,
) -> ExportReport:
    """Write the selected records. Nothing appears under the name `out` unless all of it was written."""
    path = Path(out).expanduser()
    name = choose_format(path, format)
    check_for_madrigal(name, for_madrigal)
    select = partial(Selected, selection=selection, settings=settings, by_time=for_madrigal)
    return write_export(database, path, name, select, headers=headers, for_madrigal=for_madrigal, overwrite=overwrite)


def write_export(
    database: Database,
    path: Path,
    format_name: str,
    select: Callable[[sa.Connection], Selected],
    *,
    headers: bool = True,
    for_madrigal: bool = False,
    overwrite: bool = False,
) -> ExportReport:
    """As `export`, for a caller that resolves the selection itself."""
    report, outputs = ExportReport(format_name), Outputs(overwrite, database.own_files())
    outputs.check(path)
    writer = writers()[format_name]
    write, madrigal = import_module(writer.module).write, MadrigalAccount(for_madrigal)
    try:
        with outputs:
            with reading(database) as connection:  # which may still refuse what was read, when it ends
                selected = select(connection)
                write(ExportJob(selected, path, report.format, headers, outputs, report, madrigal))
                report.notes += [*selected.account.notes(), *madrigal.notes()]
                if madrigal.n_emptied and not report.n_records:
                    names = ", ".join(madrigal.left_out)
                    raise IonodbError(
                        f"Madrigal reads none of the selected parameters ({names}), so nothing was written"
                    )
                if not writer.sixteen_bit:
                    report.notes += left_out(selected)
                report.notes += version_notes(selected, writer.merges_versions)
                if not report.n_records and not (selected.whole_files and report.n_headers):
                    raise selected.nothing_found()
            report.paths = outputs.publish()
    except OSError as error:
        raise IonodbError(f"cannot write {path}: {error.strerror or error}") from None
    return report
