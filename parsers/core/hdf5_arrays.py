"""Reading an HDF5 file's arrays only if the file can hold what it declares: the library allocates first."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from .content import Content
from .errors import check_array_size, unexpected
from .hdf5 import SPARE_BYTES

_DEFLATE, _SHUFFLE, _FLETCHER32 = 1, 2, 3
_PIECE_CELLS = 2**16


def _length_places(kind: Any, address_bytes: int) -> tuple[list[int], int]:
    """Where a stored cell has the lengths of its parts of variable length, and the size of that cell."""
    from h5py import h5t

    if kind.get_class() == h5t.VLEN or (kind.get_class() == h5t.STRING and kind.is_variable_str()):
        return [0], 4 + address_bytes + 4  # a length, a heap's address, and a number in that heap
    places, growth = [], 0
    if kind.get_class() == h5t.COMPOUND:
        for number in sorted(range(kind.get_nmembers()), key=kind.get_member_offset):
            field = kind.get_member_type(number)
            inner, size = _length_places(field, address_bytes)
            places += [kind.get_member_offset(number) + growth + place for place in inner]
            growth += size - field.get_size()
    return places, kind.get_size() + growth


def _unfiltered(dataset: Any, corner: tuple[int, ...], cell_bytes: int) -> bytes:
    """A chunk as stored, or nothing if that cannot be told. The library will then find what is wrong."""
    skipped, data = dataset.id.read_direct_chunk(corner)
    filters, size = dataset.id.get_create_plist(), math.prod(dataset.chunks) * cell_bytes
    try:
        for number in reversed([n for n in range(filters.get_nfilters()) if not skipped >> n & 1]):
            code, _, options, _ = filters.get_filter(number)
            if code == _DEFLATE:
                data = zlib.decompressobj().decompress(data, size + 4)
            elif code == _SHUFFLE:
                data = np.frombuffer(data[:size], np.uint8).reshape(options[0], -1).T.tobytes()
            elif code != _FLETCHER32:
                return b""
    except (zlib.error, ValueError, IndexError):
        return b""
    return bytes(data[:size])


@dataclass(frozen=True)
class Arrays:
    content: Content
    limits: Limits

    def check_size(self, dataset: Any, n_cells: int) -> None:
        """Before some cells are read. A chunk is inflated whole, however few of its cells are wanted."""
        cell_bytes, chunk_cells = max(dataset.dtype.itemsize, 8), math.prod(dataset.chunks or ())
        check_array_size(dataset.name, max(n_cells, chunk_cells) * cell_bytes, self.limits)
        if (to_inflate := 3 * chunk_cells * cell_bytes) > SPARE_BYTES:  # a shortage that `guarded` could not tell
            np.empty(n_cells * cell_bytes + to_inflate, np.uint8)

    def check_written(self, dataset: Any) -> None:
        """HDF5 gives zeros, without a word, for the cells that have no bytes in the file."""
        if dataset.chunks:
            wanted = math.prod(-(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True))
            is_written = dataset.id.get_num_chunks() >= wanted
        else:
            is_written = dataset.size <= min(dataset.id.get_storage_size(), self.content.size)
        if not is_written:
            raise unexpected(dataset.name, f"{dataset.size:,} values", "that not all were ever written")

    def _stored_cells(self, dataset: Any, cell_bytes: int) -> Iterator[bytes]:
        if dataset.chunks:
            self.check_size(dataset, 0)
            chunks: list[Any] = []
            dataset.id.chunk_iter(chunks.append)
            for chunk in chunks:
                if chunk.size <= self.content.size:
                    yield _unfiltered(dataset, chunk.chunk_offset, cell_bytes)
        elif (start := dataset.id.get_offset()) is not None:
            stop = min(start + dataset.size * cell_bytes, self.content.size)
            for at in range(start, stop, _PIECE_CELLS * cell_bytes):
                self.content.stream.seek(at)
                yield self.content.stream.read(min(stop - at, _PIECE_CELLS * cell_bytes))

    def check_lengths(self, dataset: Any) -> None:
        """HDF5 allocates and clears all the bytes that a string claims, up to 4 GiB, before it looks for them."""
        if not dataset.dtype.hasobject:
            return
        address_bytes = dataset.file.id.get_create_plist().get_sizes()[0]
        places, cell_bytes = _length_places(dataset.id.get_type(), address_bytes)
        for data in self._stored_cells(dataset, cell_bytes) if places else ():
            for place in places if len(data) >= cell_bytes else ():
                longest = np.ndarray(len(data) // cell_bytes, "<u4", data, place, (cell_bytes,)).max()
                if longest > self.content.size:
                    expected = f"a string within the file's {self.content.size:,} bytes"
                    raise unexpected(dataset.name, expected, f"a length of {longest:,}")

    def whole(self, dataset: Any) -> NDArray[Any]:
        self.check_size(dataset, dataset.size)
        self.check_written(dataset)
        self.check_lengths(dataset)
        return np.asarray(dataset[()])
