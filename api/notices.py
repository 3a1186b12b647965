"""What users are told besides a result. The commands print these, and the Python interface issues them as warnings."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .pipelines.export.job import ExportReport
    from .pipelines.sources.outcomes import IngestReport

_MOST_FILE_WARNINGS = 20


class IonodbWarning(UserWarning):
    """The work was done, but its result may not be what was meant. The base of ionodb's other warnings."""

    label = "warning"
    """What a command prints before it."""


class FileWarning(IonodbWarning):
    """`ingest` found something odd in a file that it did not reject."""


class RejectedFileWarning(IonodbWarning):
    """`ingest` rejected a file. The others were loaded."""

    label = "rejected"


class QueryWarning(IonodbWarning):
    """The engine may not read a query as it was meant."""


class UnfitValuesWarning(IonodbWarning):
    """`export` wrote values as missing, because the format cannot hold them."""


class NoteWarning(IonodbWarning):
    """A result leaves something out, or is empty, for the reason given."""

    label = "note"


def of_notes(notes: Iterable[str]) -> Iterator[IonodbWarning]:
    return (NoteWarning(note) for note in notes if note)


def versions_met(report: "IngestReport") -> str:
    if not (rows := report.duplicates):
        return ""
    first, count = rows[0], sum(row["records"] for row in rows)
    more = ", and so on" * (len(rows) > 1)
    return (
        f"{count:,} record{' is' if count == 1 else 's are'} not preferred, as other files have versions of the same "
        f"samples: {first['preferred']} is preferred to {first['name']} ({first['reason']}){more}. "
        "See `ionodb list duplicates`; the clean views and --preferred count each sample once"
    )


def of_ingest(report: "IngestReport") -> Iterator[IonodbWarning]:
    odd = [outcome for outcome in report.outcomes if outcome.warn]
    for outcome in odd[:_MOST_FILE_WARNINGS]:
        yield FileWarning(f"{outcome.path}: {outcome.message}")
    if len(odd) > _MOST_FILE_WARNINGS:
        yield FileWarning(f"{len(odd) - _MOST_FILE_WARNINGS:,} more files have warnings; see `ionodb list files`")
    for outcome in report.rejected:
        rejection = RejectedFileWarning(f"{outcome.path}: {outcome.message}")
        if outcome.known:
            rejection.label = "rejected before, and not changed since"
        yield rejection
    yield from of_notes([versions_met(report)])


def of_export(report: "ExportReport") -> Iterator[IonodbWarning]:
    yield from of_notes(report.notes)
    if report.unfit:
        values = f"{report.unfit:,} value{'' if report.unfit == 1 else 's'}"
        yield UnfitValuesWarning(f"{values} did not fit the format, and went out as missing")


def of_query(sql: str, engine: str) -> Iterator[IonodbWarning]:
    from .models.sqlite_times import misread_times

    for literal in dict.fromkeys(misread_times(sql) if engine == "sqlite" else ()):
        yield QueryWarning(
            f"SQLite compares times as text, so {literal} may select the wrong rows. Write it in UTC as "
            "'YYYY-MM-DD HH:MM:SS': with a space in place of a T, with no zone, and with six digits in any fraction"
        )
