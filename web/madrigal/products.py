"""The files that an experiment is published as. Madrigal's have one kind of data and one layout each.

None is stored. A file's path is a handle, which names the experiment and its records, and is never opened.
"""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import sqlalchemy as sa

from ...config.translation import translate
from ...models.tables.core import experiments, files, instruments, record_entries, record_groups, segments
from ...models.tables.madrigal import experiment_parameters
from ...models.tables.versions import file_credits, numbered_contents
from ...parsers.madrigal.mnemonics import MODERN_TABLE, modern_parameters
from ...pipelines.export.madrigal.vocabulary import is_known
from ...pipelines.formats.credit import UNKNOWN
from ...pipelines.formats.madrigal.reader import FORMAT as MADRIGAL
from ...pipelines.selection.terms import Selection
from ...pipelines.store.layouts import Layout, read_layouts
from ..errors import Refusal
from ..experiments import GROUPS, NAMED, Row, outranked_of
from ..exports import safe_name

_HANDLE = re.compile(
    r"/?experiments/\d{1,4}/\w{3}/(\d{1,9})/(-?\d{1,9}_[0-9a-f]{13}(?:_all)?)_[0-9a-f]{8}/[\w.@-]+", re.ASCII
)
_LETTERS = "ghijklmnopqrstuvwxyz"
_MADRIGAL_FORMS = re.compile(r"(\.(hdf5|h5|hdf|nc|netcdf4|txt|simple|gz|bz2|xz))+$", re.IGNORECASE)


@dataclass(frozen=True)
class Product:
    experiment: Row
    kindat: int
    layout_id: int
    is_default: bool
    """It holds preferred records only. The other kind holds all, where some are not preferred."""
    name: str
    first_file_id: int
    start: datetime
    changed: datetime
    is_by_product: bool
    edition: str
    """Changes with the records that it holds. Lists have no checksums, so a new handle is what tells a mirror."""

    @property
    def key(self) -> str:
        return f"{self.kindat}_{self.layout_id:013x}{'' if self.is_default else '_all'}"

    @property
    def handle(self) -> str:
        return f"/{folder_of(self.experiment)}/{self.key}_{self.edition}/{self.name}"

    @property
    def selection(self) -> Selection:
        return Selection(
            experiments=[self.experiment.id], kindats=[self.kindat], layouts=[self.layout_id], preferred=self.is_default
        )


def three_letters(mnemonic: str | None) -> str:
    """madrigalWeb refuses the whole list of instruments for one mnemonic of another length."""
    return re.sub(r"[^a-z0-9]", "x", (mnemonic or "").lower())[:3].ljust(3, "x")


def folder_of(experiment: Row) -> str:
    return f"experiments/{experiment.start_time.year}/{three_letters(experiment.mnemonic)}/{experiment.id}"


def _is_readable(layout: Layout) -> bool:
    """Whether `--for-madrigal` leaves anything of it."""
    return any(
        ((found := translate(column.parameter, MODERN_TABLE)) and is_known(found.parameter))
        or column.parameter.mnemonic in modern_parameters()
        for column in layout.columns
    )


def _files_before(connection: sa.Connection, experiment: Row) -> int:
    """How many files the site's experiments of the same day have, if they came earlier. Names must differ."""
    midnight = datetime.combine(experiment.start_time, time())
    same_site = sa.select(instruments.c.kinst).where(instruments.c.mnemonic == experiment.mnemonic)
    earlier = sa.select(experiments.c.id).where(
        experiments.c.kinst.in_(same_site),
        experiments.c.start_time.between(midnight, midnight + timedelta(days=1, microseconds=-1)),
        experiments.c.id < experiment.id,
    )
    ids = connection.scalars(earlier.limit(len(_LETTERS))).all()
    kinds = sa.select(segments.c.experiment_id, record_groups.c.kindat, record_groups.c.layout_id).select_from(GROUPS)
    count = len(connection.execute(kinds.where(segments.c.experiment_id.in_(ids)).distinct()).all()) if ids else 0
    return max(count, len(ids)) if experiment.mnemonic else len(_LETTERS)


def _stem(experiment: Row, group: Row, before: int, number: int) -> str:
    """A file of Madrigal's keeps its name. Others are named like those, since pysatMadrigal reads the date there."""
    is_whole_file = group.first_file_id == group.last_file_id and group.n_records == group.file_records
    if is_whole_file and group.reader == MADRIGAL.name:
        return safe_name(_MADRIGAL_FORMS.sub("", group.name) or "file")
    letter = _LETTERS[before + number] if before + number < len(_LETTERS) else f"_{experiment.id}_{number}"
    return f"{three_letters(experiment.mnemonic)}{experiment.start_time:%y%m%d}{letter}.{group.version or 0:03d}"


def _groups(connection: sa.Connection, experiment_id: int) -> Sequence[Row]:
    group, low, high = record_groups.c, sa.func.min, sa.func.max
    statement = sa.select(
        group.kindat,
        group.layout_id,
        sa.func.sum(group.n_records).label("n_records"),
        sa.func.sum(group.file_id).label("file_ids"),
        low(group.start_time).label("start_time"),
        low(group.file_id).label("first_file_id"),
        high(group.file_id).label("last_file_id"),
        high(files.c.n_records).label("file_records"),
        high(files.c.ingested_at).label("changed"),
        low(files.c.name).label("name"),
        low(files.c.reader).label("reader"),
        high(numbered_contents.c.version).label("version"),
    )
    joined = GROUPS.join(files, files.c.id == group.file_id)
    statement = statement.select_from(joined.outerjoin(numbered_contents, numbered_contents.c.sha256 == files.c.sha256))
    found = connection.execute(
        statement.where(segments.c.experiment_id == experiment_id).group_by(group.kindat, group.layout_id)
    )
    return sorted(found, key=lambda row: (row.first_file_id, row.kindat, row.start_time, row.layout_id))


def products_of(connection: sa.Connection, experiment: Row) -> list[Product]:
    groups, kind = _groups(connection, experiment.id), (record_entries.c.kindat, record_entries.c.layout_id)
    totals = (sa.func.count(), sa.func.sum(record_entries.c.file_id), sa.func.sum(record_entries.c.record_no))
    counted = connection.execute(outranked_of(experiment.id, *kind, *totals).group_by(*kind))
    outranked = {(kindat, layout_id): tuple(map(int, sums)) for kindat, layout_id, *sums in counted}
    layouts = read_layouts(connection, (group.layout_id for group in groups))
    before, products = _files_before(connection, experiment), []
    for number, group in enumerate(groups):
        if not _is_readable(layout := layouts[group.layout_id]):
            continue
        stem, (lost, *which) = _stem(experiment, group, before, number), outranked.get(group[:2], (0,))
        edition = f"{zlib.crc32(repr((int(group.file_ids), int(group.n_records), lost, which)).encode()):08x}"
        facts = (group.first_file_id, group.start_time, group.changed, layout.by_product, edition)
        product = Product(experiment, group.kindat, group.layout_id, True, f"{stem}.hdf5", *facts)
        if lost < group.n_records:
            products.append(product)
        if lost:
            products.append(replace(product, is_default=False, name=f"all_{stem}.hdf5"))
    return products


def find_product(connection: sa.Connection, handle: str) -> Product:
    if named := _HANDLE.fullmatch(handle):
        experiment = connection.execute(NAMED.where(experiments.c.id == int(named[1]))).first()
        for product in products_of(connection, experiment) if experiment else ():
            if product.key == named[2]:
                return product
    raise Refusal(404, "there is no such file. Take its name from getExperimentFilesService.py")


def describe(connection: sa.Connection, product: Product) -> tuple[str, str, str]:
    """Its kind of data in words, its status, and its identifier: as its first source gives them."""
    stated, credit = experiment_parameters.c, file_credits.c
    own = (stated.file_id == product.first_file_id) & (stated.name == "kind of data file")
    kind = (connection.scalar(sa.select(stated.value).where(own)) or "").strip() or f"Kind of data {product.kindat}"
    wanted = sa.select(credit.status_text, credit.status, credit.citation)
    text, status, citation = (
        connection.execute(wanted.where(credit.file_id == product.first_file_id)).first() or (None,) * 3
    )
    status = (text or status or UNKNOWN) + ("" if product.is_default else " (with records that are not preferred)")
    return kind + " (a rawer form of other records)" * product.is_by_product, status, citation or ""
