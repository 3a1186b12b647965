"""A dataset's records, as CSV or binary."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...models.columns import Columns, take
from ...models.reading import stream_result
from ..errors import too_large
from ..exports import BINARY
from ..worker import Head, Job
from .census import Outdated
from .datasets import FILLS, INDICES, RECORD, STRING_LENGTH, TIME, TIME_LENGTH, Dataset, Parameter

HEADS = {"csv": Head("text/csv; charset=utf-8"), "binary": Head(BINARY)}
_TYPES = {"double": "<f8", "integer": "<i4", "string": f"S{STRING_LENGTH}"}
_PIECE_CELLS = 200_000


@dataclass(frozen=True)
class Order:
    dataset: Dataset
    parameters: Sequence[Parameter]
    start: datetime
    stop: datetime
    format: str
    header: Mapping[str, Any] | None


def _count_times(connection: sa.Connection, order: Order, most_rows: int) -> int:
    dataset = order.dataset
    view, time, within = dataset.rows(order.start, order.stop)
    rows = sa.select(time.label("time")).select_from(view).where(within).limit(most_rows + 1).subquery()
    sizes = sa.select(sa.func.count().label("n")).select_from(rows).group_by(rows.c.time).subquery().c.n
    n_times, size = connection.execute(sa.select(sa.func.count(), sa.func.max(sizes))).one()
    if (size or 0) > dataset.size:
        raise Outdated(503, "the dataset has just changed its size. Ask for its info again")
    if n_times * dataset.size > most_rows:
        raise too_large(most_rows)
    return int(n_times)


def _whole_times(connection: sa.Connection, order: Order) -> Iterator[Columns]:
    """The samples in order, in pieces that part no time."""
    view, time, within = order.dataset.rows(order.start, order.stop)
    kinds: dict[str, Any] = {"double": sa.Double, "string": sa.Text}
    wanted: list[sa.ColumnClause[Any]] = [
        sa.column(p.name, kinds[p.type]) for p in order.parameters if p.name != RECORD
    ]
    key = [] if order.dataset.kind == INDICES else [sa.column(name, sa.BigInteger) for name in ("record_id", "row_no")]
    statement = sa.select(time.label(TIME), *key, *wanted).select_from(view).where(within).order_by(time, *key)
    held: Columns = {}
    for piece in stream_result(connection, statement, 1 + _PIECE_CELLS // (len(wanted) + 3)):
        held = {name: np.concatenate([held[name], cells]) for name, cells in piece.items()} if held else piece
        if cut := int(np.searchsorted(held[TIME], held[TIME][-1])):
            yield take(held, np.arange(cut))
            held = take(held, np.arange(cut, len(held[TIME])))
    if held:
        yield held


def _records(samples: Columns, order: Order) -> Iterator[NDArray[Any]]:
    """In HAPI's binary layout."""
    times, firsts, counts = np.unique(samples[TIME], return_index=True, return_counts=True)
    owner, bounds = np.arange(len(times)).repeat(counts), np.r_[firsts, len(samples[TIME])]
    place = np.arange(len(owner)) - firsts[owner]
    if "record_id" in samples:
        number = np.cumsum(np.diff(samples["record_id"], prepend=-1) != 0)
        samples = samples | {RECORD: number - number[firsts][owner]}
    shapes = [(p.name, _TYPES[p.type], (order.dataset.size if p.is_array else 1,)) for p in order.parameters]
    layout = np.dtype([(TIME, f"S{TIME_LENGTH}"), *shapes])
    for low in range(0, len(times), step := 1 + 8 * _PIECE_CELLS // layout.itemsize):
        records = np.empty(len(times[low : low + step]), layout)
        records[TIME] = np.datetime_as_string(times[low : low + step], "us", "UTC")
        own = slice(bounds[low], bounds[low + len(records)])
        for p in order.parameters:
            records[p.name] = FILLS[p.type]
            records[p.name][owner[own] - low, place[own] * p.is_array] = samples[p.name][own]
        yield records


def _as_csv(records: NDArray[Any]) -> bytes:
    """Numbers have the shortest digits that give them back exactly."""
    fields = [records[name].reshape(len(records), -1) for name in records.dtype.names or ()]
    texts = [
        (",".join(map(str, row)) for row in (f.astype(str) if f.dtype.kind == "S" else f).tolist()) for f in fields
    ]
    return "".join(",".join(row) + "\n" for row in zip(*texts, strict=True)).replace("nan", "NaN").encode()


def write_data(job: Job, *, order: Order) -> Head:
    with job.reading() as connection, job.body.open("wb") as out:
        n_times = _count_times(connection, order, job.settings.web.max_rows)
        if order.header:
            status = {} if n_times else {"status": {"code": 1201, "message": "OK - no data for time range"}}
            header = json.dumps({**order.header, **status, "format": order.format}, indent=1)
            out.write("".join(f"#{line}\n" for line in header.splitlines()).encode())
        for samples in _whole_times(connection, order):
            for records in _records(samples, order):
                out.write(_as_csv(records) if order.format == "csv" else records.tobytes())
    return HEADS[order.format]
