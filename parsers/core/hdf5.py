"""Reading HDF5 without trusting it: no links out of the file, and no raw error."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from .content import Content
from .errors import EnvironmentFault, FormatError, broken_library, reraise_environment_fault, unexpected

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MOST_DEPTH = 16
_MOST_NAMED = 12
SPARE_BYTES = 64 * 2**20
_SIGNATURE_PLACES = (0, *(512 << n for n in range(7)))
_LOCAL_HEAP = b"HEAP\0\0\0\0"
_GLOBAL_HEAP = b"GCOL\x01"
_HEAP_OBJECT = struct.Struct("<H6xQ")  # its number, which is 0 for free space, and its size
_HEAP_HEADER = struct.Struct("<8xQQQ")  # the size of its data, its first free block, and where the data lie
# h5py has no exception of its own: what the library reports comes as any of these.
_LIBRARY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, IndexError)
_ALLOCATION_FAILURE = re.compile(r"allocation failed|(can't|unable to) allocate", re.IGNORECASE)


def is_hdf5(content: Content) -> bool:
    return any(content.head.startswith(SIGNATURE, place) for place in _SIGNATURE_PLACES)


class _WatchedFile:
    """The content, for h5py. HDF5 follows a heap's free blocks round a loop until no memory is left, so look first."""

    def __init__(self, content: Content) -> None:
        self._stream: Any = content.rewind()
        self._size = content.size
        self._base = next(place for place in _SIGNATURE_PLACES if content.head.startswith(SIGNATURE, place))
        self.read, self.seek, self.tell = self._stream.read, self._stream.seek, self._stream.tell

    def readinto(self, buffer: Any) -> int:
        n_bytes: int = self._stream.readinto(buffer)
        start = memoryview(buffer)[: min(n_bytes, _HEAP_HEADER.size)].tobytes()
        if start.startswith(_LOCAL_HEAP) and len(start) == _HEAP_HEADER.size:
            end = self.tell()
            self._check_free_blocks(end - n_bytes, *_HEAP_HEADER.unpack(start))
            self.seek(end)
        elif start.startswith(_GLOBAL_HEAP):
            end = self.tell()
            self._check_objects(end - n_bytes, int.from_bytes(start[8:16], "little"))
            self.seek(end)
        return n_bytes

    def _check_objects(self, heap: int, size: int) -> None:
        """HDF5 steps through a heap of strings by their sizes, and for ever if a step is nothing."""
        self.seek(heap)
        data, place = self.read(min(size, self._size)), 16
        while place + _HEAP_OBJECT.size <= len(data):
            number, length = _HEAP_OBJECT.unpack_from(data, place)
            step = _HEAP_OBJECT.size + (length + 7) // 8 * 8 if number else length
            if not 0 < step <= self._size:
                raise unexpected(f"byte {heap + place:,}", "the size of an object in a heap", f"{length:,}")
            place += step

    def _check_free_blocks(self, heap: int, size: int, block: int, address: int) -> None:
        visited = set()
        while block != 1 and block < min(size, self._size - self._base - address):  # 1 ends the list
            if block in visited:
                raise unexpected(f"byte {heap:,}", "a heap whose list of free blocks ends", "a loop")
            visited.add(block)
            self.seek(self._base + address + block)
            block = int.from_bytes(self.read(8), "little")


def _check_library() -> None:
    """A library that is short of memory, or cannot read back its own file, says nothing about ours."""
    import h5py

    np.empty(SPARE_BYTES, np.uint8)  # a filter that cannot allocate fails in the same words as one that meets damage
    try:
        with h5py.File(io.BytesIO(), "w") as file:
            file.create_dataset("probe", data=[1.0], compression="gzip")
            file["probe"][()]
    except _LIBRARY_ERRORS as error:
        raise broken_library("h5py", error) from error


@contextmanager
def guarded(place: str) -> Iterator[None]:
    """What the library raises inside this is damage at that place."""
    try:
        yield
    except _LIBRARY_ERRORS as error:
        reraise_environment_fault(error)
        if _ALLOCATION_FAILURE.search(str(error)):
            raise EnvironmentFault(f"{place}: memory is short, or damage asks for too much ({error})") from None
        _check_library()
        raise unexpected(place, "sound HDF5", f"damage ({str(error)[:300]})") from None


@contextmanager
def opened(content: Content) -> Iterator[Any]:
    """The file's root group. Read from it inside `guarded`."""
    import h5py

    if not is_hdf5(content):
        raise unexpected("byte 0", "the HDF5 signature", content.head[:8].hex(" "))
    try:
        with guarded("byte 0"):
            root = h5py.File(_WatchedFile(content), "r")
    except FormatError as error:
        if "truncated file" in str(error):
            declared = str(error).rpartition("stored_eof = ")[2].rstrip(")")
            found = "its end: it is cut short"
            raise unexpected(f"byte {content.size}", f"an HDF5 file of {declared} bytes", found) from None
        raise
    try:
        yield root
    finally:
        with guarded("byte 0"):
            root.close()


def child(group: Any, name: str) -> Any:
    """A member of a group, or None. Links to other places are not followed."""
    import h5py

    if not isinstance(group, h5py.Group) or not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    found = group[name]
    if isinstance(found, h5py.Dataset) and (found.is_virtual or found.external):
        raise unexpected(found.name, "data inside the file", "a reference to other files")
    return found


def outline(content: Content) -> str:
    """What to call a sound file whose layout no reader knows."""
    with opened(content) as root, guarded("/"):
        kind = "a netCDF4" if "_NCProperties" in root.attrs else "an HDF5"
        members = {decode(name): child(root, name) for name in islice(root, 1000)}
    groups = [name for name, member in members.items() if member is not None and not is_dataset(member)]
    names = groups or list(members)
    listed = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
    held = f"the {'groups' if groups else 'variables'} {listed}" if names else "nothing in it"
    return f"{kind} file of another layout than Madrigal's or EISCAT's results, with {held}"


def is_dataset(node: Any) -> bool:
    return getattr(node, "shape", None) is not None


def decode(cell: object) -> str:
    """Text that is UTF-8 or else Latin-1. Files do not say which."""
    if not isinstance(cell, bytes):
        return str(cell)
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("latin-1")


def unpadded(cell: object) -> str:
    return decode(cell).strip("\0 \r\n" if isinstance(cell, bytes) else None)
