"""Opening a Madrigal HDF5 file: its table, and what its metadata says of it."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

from ...config.settings.limits import Limits
from ..core.content import Content
from ..core.errors import FormatError, check_array_size, unexpected
from ..core.hdf5 import child, decode, guarded, is_dataset
from ..core.hdf5_arrays import Arrays
from . import layout
from .layout import ColumnInfo
from .source import Metadata, TableRows

_OLDER_ARRAYS = "Alternate Data Layout/Array Layout"
_KINDS = {"f": "float", "i": "integer", "u": "integer", "b": "integer", "S": "text", "O": "text"}
_MOST_METADATA_ROWS = 1_000_000


class Container:
    """An open HDF5 file. Nothing outside the file is ever read: links and external storage are not followed."""

    def __init__(self, root: Any, content: Content, limits: Limits) -> None:
        self._root, self._size, self._limits = root, content.size, limits
        self._arrays = Arrays(content, limits)

    def _member(self, path: str) -> Any:
        with guarded(f"/{path}"):
            return reduce(child, path.split("/"), self._root)

    def _compound(self, path: str) -> Any:
        """The dataset at `path`, if it is a list of rows with named fields."""
        found = self._member(path)
        with guarded(f"/{path}"):
            return found if is_dataset(found) and found.dtype.names and found.ndim == 1 else None

    def table_path(self) -> str | None:
        """Where the table is, if this is a Madrigal file."""
        if self._compound(layout.TABLE) is not None:
            return layout.TABLE
        older = self._compound("Data")
        if older is not None and {"year", "month", "day"} <= {name.lower() for name in older.dtype.names}:
            return "Data"
        if self._member(layout.TABLE) is not None or self._member(layout.DATA_PARAMETERS) is not None:
            raise unexpected(f"/{layout.TABLE}", "a table with named columns", "none")
        return None

    def _rows(self, *paths: str) -> list[dict[str, Any]]:
        """The first of some small tables that is there, with its fields named in lower case."""
        for path in paths:
            if (found := self._compound(path)) is not None:
                if found.shape[0] > _MOST_METADATA_ROWS:
                    raise unexpected(f"/{path}", f"at most {_MOST_METADATA_ROWS:,} rows", f"{found.shape[0]:,}")
                check_array_size(f"/{path}", found.shape[0] * found.dtype.itemsize, self._limits)
                with guarded(f"/{path}"):
                    self._arrays.check_lengths(found)
                    names = [name.lower() for name in found.dtype.names]
                    return [dict(zip(names, row, strict=True)) for row in found[:].tolist()]
        return []

    def _mnemonics(self, path: str) -> list[str]:
        return [decode(row.get("mnemonic", "")).strip().lower() for row in self._rows(path)]

    def _declared(self) -> dict[str, int] | None:
        """Each column's dimension. Madrigal 3 gives one row of them, and some earlier files one row a record."""
        found = self._compound(layout.RECORD_LAYOUT)
        if found is None or not found.shape[0]:
            return None
        with guarded(f"/{layout.RECORD_LAYOUT}"):
            self._arrays.check_size(found, 0)
            self._arrays.check_lengths(found)
            rows = found[: max(1, 2**24 // found.dtype.itemsize)]
            return {name.lower(): int(rows[name].max()) for name in rows.dtype.names if rows[name].dtype.kind in "iuf"}

    def _names_in(self, path: str) -> list[str]:
        import h5py

        group = self._member(path)
        with guarded(f"/{path}"):
            return [decode(name).lower() for name in group] if isinstance(group, h5py.Group) else []

    def _columns(self, path: str, described: Mapping[str, Mapping[str, Any]]) -> list[ColumnInfo]:
        fields = self._compound(path).dtype
        columns: dict[str, ColumnInfo] = {}
        for field in fields.names:
            name, kind, place = field.strip().lower(), fields[field], f"/{path}, column '{field}'"
            is_string = kind.kind == "O" and (kind.metadata or {}).get("vlen") in (str, bytes)
            if not (is_string or kind.kind == "S" or (kind.kind in "fiub" and kind.itemsize <= 8)):
                raise unexpected(place, "one number or string a row", f"the type {kind}")
            if name in columns or not name:
                raise unexpected(place, "a name of its own", "an empty or repeated one")
            if name in layout.PROLOGUE and _KINDS[kind.kind] == "text":
                raise unexpected(place, "numbers", "strings")
            row = described.get(name, {})
            words = (decode(row.get(key, "")).strip() for key in ("description", "units", "category"))
            columns[name] = ColumnInfo(name, _KINDS[kind.kind], next(words), next(words), next(words))
        return list(columns.values())

    def metadata(self, path: str) -> Metadata:
        rows = self._rows(layout.DATA_PARAMETERS, "Parameter Descriptions")
        described = {decode(row.get("mnemonic", "")).strip().lower(): row for row in rows}
        columns = self._columns(path, described)
        names = [column.name for column in columns]
        arrays = layout.ARRAYS if path == layout.TABLE else _OLDER_ARRAYS
        independent = self._mnemonics(layout.INDEPENDENT)
        if (declared := self._declared()) is not None:
            independent = independent or [name for name, value in declared.items() if value == layout.AXIS]
            two_d = [name for name, value in declared.items() if value >= layout.TWO_D]
        else:
            independent = independent or self._names_in(arrays)
            two_d = self._names_in(f"{arrays}/2D Parameters")
        independent = [name for name in dict.fromkeys(independent) if name in names and name not in layout.PROLOGUE]
        experiment = [(row.get("name", ""), row.get("value", "")) for row in self._rows(layout.EXPERIMENT)]
        experiment += [pair for row in self._rows("Experiment Summary") for pair in row.items()]
        notes = [next(iter(row.values())) for row in self._rows(layout.NOTES, "Experiment Notes")]
        with guarded("/"):
            is_ours = layout.VERSION_ATTRIBUTE in self._root.attrs
        return Metadata(
            columns,
            {name: bool(row["iserror"]) for name, row in described.items() if isinstance(row.get("iserror"), int)},
            frozenset(two_d + independent) if declared is not None or two_d else None,
            independent,
            [name for name in dict.fromkeys(self._mnemonics(layout.SPLIT)) if name in names],
            [line if isinstance(line, bytes) else str(line).encode() for line in notes],
            [(decode(name), decode(value)) for name, value in experiment],
            is_ours,
        )

    def _stored_rows(self, table: Any) -> int:
        """The rows that have bytes in the file. HDF5 would give zeros for the others without a word."""
        if table.chunks:
            return int(table.id.get_num_chunks() * table.chunks[0])
        return int(min(table.id.get_storage_size(), self._size) // table.id.get_type().get_size())

    def slices(self, path: str, n_bytes: int) -> Iterator[TableRows]:
        """The table's rows, about `n_bytes` at a time. At damage, all that can be read before it comes first."""
        table = self._compound(path)
        with guarded(f"/{path}"):
            self._arrays.check_lengths(table)
            declared, stored, chunk = table.shape[0], self._stored_rows(table), table.chunks[0] if table.chunks else 1
        check_array_size(f"/{path}, one chunk", chunk * table.dtype.itemsize, self._limits)
        self._arrays.check_size(table, chunk)
        # HDF5 keeps some kB for each chunk of a read, and some files have one row a chunk.
        step = chunk * min(max(1, n_bytes // (table.dtype.itemsize * chunk)), 2000 if table.chunks else n_bytes)
        first, last = 0, min(declared, stored)
        while first < last:
            try:
                with guarded(f"/{path}, row {first}"):
                    rows = table[first : min(first + step, last)]
            except FormatError:
                if step == chunk:
                    raise
                step = chunk * (step // chunk // 2)
                continue
            each = max(1, n_bytes // rows.itemsize)
            yield from (rows[n : n + each] for n in range(0, len(rows), each))
            first += len(rows)
        if stored < declared:
            raise unexpected(f"/{path}, row {stored}", f"{declared:,} rows", f"only {stored:,} that were ever written")


class Hdf5Table:
    def __init__(self, root: Any, content: Content, limits: Limits) -> None:
        self._container = Container(root, content, limits)
        path = self._container.table_path()
        if path is None:
            raise unexpected(f"/{layout.TABLE}", "Madrigal's table", "an HDF5 file without it")
        self._path, self.name, self.metadata = path, f"/{path}", self._container.metadata(path)

    def slices(self, n_bytes: int) -> Iterator[TableRows]:
        for rows in self._container.slices(self._path, n_bytes):
            rows.dtype.names = tuple(column.name for column in self.metadata.columns)
            yield rows

    def place(self, row: int) -> str:
        return f"{self.name}, row {row}"
