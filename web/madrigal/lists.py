"""Madrigal's lists: lines of fields, with no quoting."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC
from urllib.parse import urlsplit

import sqlalchemy as sa

from ...models.tables.core import experiments, files, instruments, record_groups, segments
from ...models.tables.versions import file_credits
from ..experiments import NAMED, Row, Search
from .products import Product, describe, folder_of, three_letters

SITE_ID = 1000  # none of Madrigal's own sites
_BREAKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_DEFAULT, _VARIANT = 1, 2


def as_field(text: object, separator: str = ",") -> str:
    """It can end neither its field nor its line, nor hold the words that madrigalWeb takes for a failure."""
    plain = _BREAKS.sub(" ", "" if text is None else str(text)).replace(separator, ";" if separator == "," else "/")
    return plain.replace("Error occurred", "error occurred").strip()


def lines(rows: Iterable[Iterable[object]], separator: str = ",") -> str:
    return "".join(
        separator.join([str(cell) if type(cell) is int else as_field(cell, separator) for cell in row]) + "\n"
        for row in rows
    )


def site_table(title: str, contact: str, url: str) -> str:
    parts = urlsplit(url)
    return lines([(SITE_ID, title, parts.netloc, parts.path.strip("/"), "", contact)])


def _url(experiment: Row, url: str) -> str:
    return f"{url}/madtoc/{folder_of(experiment).removeprefix('experiments/')}"


def _digits(time: str) -> str:
    return time[:19].replace("-", "").replace(":", "").replace(" ", ",")


def experiment_table(connection: sa.Connection) -> str:
    """With NUL for the site's address, which varies by request. The client needs one line, even of an empty archive."""
    held = experiments.c
    as_text = [sa.cast(time, sa.Text) for time in (held.start_time, held.end_time)]  # far quicker than datetimes
    statement = NAMED.with_only_columns(held.id, held.name, held.kinst, instruments.c.mnemonic, *as_text)
    found = connection.execute(statement.order_by(held.id)).all()
    short = {mnemonic: three_letters(mnemonic) for mnemonic in {row[3] for row in found}}
    rows = (
        f"{key},\0/madtoc/{start[:4]}/{short[mnemonic]}/{key},{as_field(name)},{SITE_ID},"
        f"{_digits(start)},{_digits(end)},{kinst},0\n"
        for key, name, kinst, mnemonic, start, end in found
    )
    return "".join(rows) or f"0,,No experiments yet,{SITE_ID},19500101,000000,19500101,000000,0,0\n"


def instrument_list(connection: sa.Connection) -> str:
    """All that are known, as Madrigal lists them, and those with data that the table lacks."""
    rows = {
        row.kinst: (
            *(row.name or f"Instrument {row.kinst}", row.kinst, three_letters(row.mnemonic)),
            *(f"{value or 0:.6f}" for value in (row.latitude, (row.longitude or 0) % 360, row.altitude_km)),
            *(row.category or "unknown", "", ""),
        )
        for row in connection.execute(sa.select(instruments))
    }
    for kinst in connection.scalars(sa.union(sa.select(experiments.c.kinst), sa.select(record_groups.c.kinst))):
        rows.setdefault(
            kinst, (f"Instrument {kinst}", kinst, three_letters(None), *["0.000000"] * 3, "unknown", "", "")
        )
    return lines(rows[kinst] for kinst in sorted(rows))


def experiment_list(connection: sa.Connection, search: Search, title: str, url: str) -> str:
    own = segments.c.experiment_id == experiments.c.id
    changed = sa.select(sa.func.max(files.c.ingested_at)).join_from(segments, files, files.c.id == segments.c.file_id)
    credit = sa.select(segments.c.file_id).where(own).order_by(segments.c.file_id).limit(1).correlate(experiments)
    statement = NAMED.add_columns(
        changed.where(own).scalar_subquery().label("changed"), file_credits.c.pi, file_credits.c.contact
    ).outerjoin(file_credits, file_credits.c.file_id == credit.scalar_subquery())
    found = connection.execute(
        statement.where(*search.conditions()).order_by(experiments.c.start_time, experiments.c.id)
    )
    return lines(
        (
            *(row.id, _url(row, url), row.name, SITE_ID, title, row.kinst, row.instrument or f"Instrument {row.kinst}"),
            *(*row.start_time.timetuple()[:6], *row.end_time.timetuple()[:6], 1, row.pi or "unknown"),
            address[0] if (address := re.search(r"[\w.+-]+@[\w.-]*\w", row.contact or "")) else "unknown",
            *(int(row.changed.replace(tzinfo=UTC).timestamp()), 0),
        )
        for row in found
    )


def file_list(connection: sa.Connection, products: Iterable[Product]) -> str:
    def fields(product: Product) -> tuple[object, ...]:
        kind, status, citation = describe(connection, product)
        return product.handle, product.kindat, kind, _DEFAULT if product.is_default else _VARIANT, status, 0, citation

    return lines(map(fields, products))


def file_times(products: Iterable[Product]) -> Iterator[str]:
    return (f"'{product.handle[1:]}', {product.changed:%Y-%m-%d %H:%M:%S}\n" for product in products)
