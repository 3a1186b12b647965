"""One file for each layout of a selection, as Madrigal HDF5 and netCDF need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ....parsers.core.records import BY_PRODUCT
from ....parsers.madrigal.layout import BY_PRODUCT_PARAMETER
from ....parsers.madrigal.notes import Section
from ..for_madrigal import MadrigalAccount
from ..job import ExportJob, ExportReport
from ..provenance import credit_parameters, describe_experiment, describe_origin, read_notes
from ..staging import Staged, StagedRecords, stage
from .vocabulary import known_part


@dataclass(frozen=True)
class PartJob:
    staged: Staged
    part: StagedRecords
    name: str
    """The file's name once it is whole."""
    path: Path
    """Where to write."""
    origin: dict[str, str]
    experiment: Sequence[tuple[str, str]]
    notes: Sequence[Section]
    report: ExportReport
    madrigal: MadrigalAccount


def part_path(out: Path, number: int) -> Path:
    """out.hdf5, out_2.hdf5, out_3.hdf5..."""
    return out if number == 1 else out.with_name(f"{out.stem}_{number}{out.suffix}")


def _summary(part: StagedRecords, path: Path) -> str:
    kinds = sorted({f"{kinst}/{kindat}" for _, kinst, kindat in part.held})
    return f"{path.name} has {part.n_records:,} records of KINST/KINDAT {', '.join(kinds)}"


def write_parts(job: ExportJob, write_part: Callable[[PartJob], None]) -> None:
    narrow = partial(known_part, account=job.madrigal) if job.madrigal.is_asked else None
    with stage(job.selected, job.out.parent, by_layout=True, narrow=narrow) as staged:
        count = len(staged.parts)
        paths = [part_path(job.out, number + 1) for number in range(count)]
        temporary = [job.outputs.create(path) for path in paths]
        if count > 1:
            summaries = "; ".join(map(_summary, staged.parts[:20], paths)) + ("; and so on" if count > 20 else "")
            job.report.notes.append(f"the selection has {count} layouts, and each has its own file: {summaries}")
        if count and (stale := part_path(job.out, count + 1)).exists():
            job.report.notes.append(f"{stale.name} was there before, and is not a part of this export")
        for number, (part, path) in enumerate(zip(staged.parts, paths, strict=True)):
            origin = describe_origin(staged, part) | {"part": f"{number + 1} of {count}"}
            notes = read_notes(staged, part) if job.headers else []
            experiment = credit_parameters(staged, part, describe_experiment(staged, part, path.name), notes)
            if part.by_product and BY_PRODUCT_PARAMETER not in dict(experiment):
                experiment.append((BY_PRODUCT_PARAMETER, BY_PRODUCT))
            write_part(
                PartJob(staged, part, path.name, temporary[number], origin, experiment, notes, job.report, job.madrigal)
            )
            job.report.n_records += part.n_records
            job.report.n_headers += len(notes)
