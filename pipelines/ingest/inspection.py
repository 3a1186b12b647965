"""Saying what a file is and holds, with no database."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...config.codes import instruments
from ...config.errors import IonodbError, UsageError
from ...models.columns import Columns
from ...parsers.core.errors import FormatError
from ..formats.contract import ReadOptions
from ..sources.detect import is_archive, reader_for, screen_for
from ..sources.discover import Candidate, discover
from ..sources.outcomes import Status
from ..sources.unpack import members
from .examine import Examined, opened, prepare, refusals, refused_member
from .tabulate import RecordSpan, Summary

Description = dict[str, Any]


def _record_lines(table: str, columns: Columns) -> Iterator[Description]:
    names = ("record_no", "kinst", "kindat", "start_time", "end_time")
    for place, cells in enumerate(zip(*(columns[name].tolist() for name in names), strict=True)):
        line = dict(zip(names, cells, strict=True))
        if table == "record_entries":
            yield line | {"kind": "data", "n_rows": int(columns["n_rows"][place])}
        elif line["record_no"] == line["record_no"]:  # NaN for notes that have no place among the records
            yield line | {"kind": columns["kind"][place], "n_rows": None}


def _kinds(summary: Summary) -> Iterator[Description]:
    spans: dict[tuple[int, int], RecordSpan] = {}
    parameters: dict[tuple[int, int], dict[Any, Description]] = {}
    for (_, kinst, kindat, layout_id), group in summary.groups.items():
        kind = (kinst, kindat)
        spans[kind] = spans[kind] + group if kind in spans else group
        for column in summary.layouts[layout_id].columns:
            described = {name: getattr(column.parameter, name) for name in ("code", "mnemonic", "unit", "description")}
            parameters.setdefault(kind, {})[column.parameter] = described | {"dimension": column.dimension}
    for (kinst, kindat), group in sorted(spans.items(), key=lambda entry: entry[0]):
        instrument = instruments().get(kinst)
        yield {
            "kinst": kinst,
            "instrument": instrument.name if instrument else None,
            "kindat": kindat,
            "records": group.n_records,
            "start_time": group.start,
            "end_time": group.end,
            "parameters": list(parameters.get((kinst, kindat), {}).values()),
        }


def _describe(candidate: Candidate, options: ReadOptions, with_records: bool) -> Description:
    entry, limits = Examined.of(candidate), options.settings.limits
    found: Description = {"path": candidate.path}
    lines: list[Description] = []
    with refusals(entry, candidate.named), opened(candidate, options) as source:
        if is_archive(source.content):
            found |= {"format": "archive", "members": []}
            for member, problem in members(candidate, source, limits, screen_for(options.format)):
                if problem:
                    refused = refused_member(member, problem)
                    described = {"path": member.path, "status": refused.status.value, "message": refused.message}
                else:
                    described = _describe(member, options, with_records)
                found["members"].append(described)
            if source.damage:
                raise FormatError(source.damage)
        else:
            prepare(entry, candidate, source, options, "postgresql")
            for table, columns in entry.stream() if entry.stream else ():
                if with_records and table in ("record_entries", "header_entries"):
                    lines += _record_lines(table, columns)
    found["status"] = "readable" if entry.status is Status.LOADED else entry.status.value
    found["message"] = entry.message or (entry.summary and entry.summary.message) or None
    if summary := entry.summary:
        groups = summary.groups.values()
        found |= {
            "format": summary.format,
            "checked_against": reader_for(summary.reader).maturity,
            "size": entry.size,
            "sha256": entry.sha256,
            "code_table": summary.code_table,
            "n_records": summary.n_records,
            "n_headers": summary.row_counts["header_entries"],
            "n_values": summary.n_values,
            "start_time": min((group.start for group in groups), default=None),
            "end_time": max((group.end for group in groups), default=None),
            "experiments": [segment.name for segment in summary.timed_segments()],
            "credit": vars(summary.credit),
            "kinds": list(_kinds(summary)),
        }
        if with_records:
            found["records"] = sorted(lines, key=lambda line: line["record_no"])
    return found


def inspect_file(path: str | Path, options: ReadOptions | None = None, *, records: bool = False) -> Description:
    """Read a file to its end. Its `status` is `readable`, or `rejected` with the reason in `message`."""
    if os.path.isdir(path):  # noqa: PTH112 - pathlib raises for a long path
        raise UsageError(f"{path} is a folder. Inspect one file, or try `ionodb ingest --dry-run {path}`")
    candidates, refused = discover([path])
    if refused:
        raise IonodbError(f"{refused[0].path}: {refused[0].message}")
    return _describe(candidates[0], options or ReadOptions(), records)
