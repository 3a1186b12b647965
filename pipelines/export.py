"""Exporting a selection, rebuilt from the tables."""

from importlib import import_module
from pathlib import Path

from ..config.errors import IonodbError, UsageError
from ..config.settings import Settings
from ..models.engines import Database
from .database import reading
from .exports.job import ExportJob, ExportReport
from .outputs import Outputs
from .selection import Selected, Selection

# Each format's writer in `exports`, and the suffixes that stand for it.
WRITERS = {
    "cbf": ("cedar", (".cbf",)),
    "blocked": ("cedar", (".blk",)),
    "unblocked": ("cedar", (".unb", ".bin")),
    "madrigal": ("cedar", (".mad",)),
    "character": ("cedar", (".asc", ".txt")),
    "hdf5": ("hdf5", (".hdf5", ".h5")),
    "netcdf": ("netcdf", (".nc", ".nc4")),
    "csv": ("csv_table", (".csv",)),
    "parquet": ("parquet", (".parquet",)),
    "ssies-phase1": ("ssies_phase1", ()),
    "ssies-phase2": ("ssies_phase2", ()),
}


def choose_format(out: Path, format_name: str | None) -> str:
    """The format asked for, else the one that the suffix stands for, else COS-blocked CEDAR."""
    if format_name is None:
        return next((name for name, (_, suffixes) in WRITERS.items() if out.suffix.lower() in suffixes), "cbf")
    if format_name not in WRITERS:
        raise UsageError(f"cannot export as '{format_name}'. The formats are {', '.join(WRITERS)}")
    return format_name


def export(
    database: Database,
    out: str | Path,
    selection: Selection,
    *,
    format: str | None = None,
    headers: bool = True,
    overwrite: bool = False,
    settings: Settings | None = None,
) -> ExportReport:
    """Write the selected records. Nothing appears under the name `out` unless all of it was written."""
    path = Path(out).expanduser()
    report, outputs = ExportReport(choose_format(path, format)), Outputs(overwrite, database.own_files())
    outputs.check(path)
    module = WRITERS[report.format][0]
    writer = import_module(f"{__package__}.exports.{module}")
    try:
        with outputs, reading(database) as connection:
            selected = Selected(connection, selection, settings)
            writer.write(ExportJob(selected, path, report.format, headers, outputs, report))
            has_ionograms = any(source.reader == "ionograms" for source in selected.files)
            if has_ionograms and selected.settings.ionograms.export_scan_lines and module != "cedar":
                report.notes.append(
                    "scan lines are written only in the five CEDAR flavours, so these are headers alone"
                )
            if not report.n_records and not (selected.whole_files and report.n_headers):
                raise selected.nothing_found()
            report.paths = outputs.publish()
    except OSError as error:
        raise IonodbError(f"cannot write {path}: {error.strerror or error}") from None
    return report
