"""Telling what a file is: by its content, and by its name only where no reader knows it."""

import re

from ...config.errors import UsageError
from ...parsers.core.content import Content
from ...parsers.core.errors import FormatError, NotData, unexpected
from ...parsers.core.hdf5 import is_hdf5, outline
from ..formats.contract import Format
from ..formats.registry import readers
from .expansion import Screen
from .streams import compression_kind
from .unpack import archive_kind

_NOT_DATA_MAGIC = {
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GIF8": "a picture",
    b"%PDF": "a PDF document",
    b"%!PS": "a PostScript document",
    b"\xc5\xd0\xd3\xc6": "a PostScript document",
    b"\0\x05\x16\x07": "a macOS resource file",
    b"\0\0\0\x01Bud1": "a macOS folder file",
    b"SQLite format 3": "an SQLite database",
    b"PAR1": "a Parquet file",
}
_OFFICE_NAME = re.compile(r"\.(docx|xlsx|pptx|od[tsp]|npz|whl|jar|kmz)$", re.IGNORECASE)
_NOT_DATA_NAME = re.compile(
    r"^\.|^(readme|notes?|licen[cs]e|thumbs\.db)|\.(png|jpe?g|gif|tiff?|bmp|svg|webp|e?ps|pdf|fig|mp4|avi|mov|txt|md|"
    r"rst|log|html?|docx?|xlsx?|pptx?|od[tsp]|rtf|[ct]sv|json|xml|toml|ya?ml|ini|m|pyc?|sh|gup|md5|sha256|duckdb|nc)$",
    re.IGNORECASE,
)
_DATA_NAME = re.compile(r"\.(cbf|blk|unb|mad|asc|bin|dat|mat|cdf|h5|hdf5?|tar|tgz|zip|gz|bz2|xz|\d{3})$", re.IGNORECASE)
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_LINE_OF_NUMBERS = re.compile(rb"( *(-?[\d.]+(e[-+]\d+)?|nan|missing|assumed|knownbad)(?= |\r?\n)){2,} *\r?\n")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")


def format_names() -> list[str]:
    return sorted({name for reader in readers().values() for name in (reader.name, *reader.formats)})


def reader_for(format_name: str) -> Format:
    for reader in readers().values():
        if format_name == reader.name or format_name in reader.formats:
            return reader
    raise UsageError(f"there is no format '{format_name}'. The formats are {', '.join(format_names())}")


def is_archive(content: Content) -> bool:
    return not _OFFICE_NAME.search(content.name) and archive_kind(content) is not None


def _refuse_common_mistakes(content: Content) -> None:
    head = content.head
    for magic, kind in _NOT_DATA_MAGIC.items():
        if head.startswith(magic):
            raise NotData(f"{kind}, not data")
    if not head:
        if _NOT_DATA_NAME.search(content.name):
            raise NotData("an empty file")
        raise unexpected("byte 0", "data", "an empty file")
    if head.startswith(b"version https://git-lfs"):
        raise unexpected("line 1", "data", "a Git LFS pointer. Fetch the real file with `git lfs pull`")
    if head.startswith(b"\x1f\x9d"):
        raise unexpected("byte 0", "gzip, bzip2 or xz", "Unix compress (.Z). Unpack it first with `gzip -d`")


def _unknown(content: Content) -> Exception:
    is_text = not _CONTROL_BYTES.search(content.head) or content.head.startswith((b"\xff\xfe", b"\xfe\xff"))
    is_passed_over = _OFFICE_NAME.search(content.name) or _NOT_DATA_NAME.search(content.name)
    if is_hdf5(content) or content.head.startswith(_CLASSIC_NETCDF):
        kind = outline(content) if is_hdf5(content) else "a classic netCDF file. Madrigal's are netCDF4"
        return NotData(kind) if is_passed_over else FormatError(f"byte 0: {kind}")
    if _LINE_OF_NUMBERS.match(content.head) and (is_passed_over or not _DATA_NAME.search(content.name)):
        return NotData("columns of numbers with no labels. If they are isprint's, ask for its header line too")
    if is_passed_over:
        return NotData("not a format that ionodb reads")
    if is_text and not _DATA_NAME.search(content.name):
        return NotData("text, but not a format that ionodb reads")
    start = f"text that begins {content.head[:40].decode('latin-1')!r}" if is_text else content.head[:12].hex(" ")
    return unexpected("byte 0", "a format that ionodb reads", f"{start}. If it is one, --format shows where it fails")


def _refuse_by_beginning(beginning: Content) -> None:
    if compression_kind(beginning.head) or is_archive(beginning):
        return
    _refuse_common_mistakes(beginning)
    for reader in readers().values():
        try:
            if reader.detect(beginning):
                return
        except Exception:  # only the whole content can tell what the reader has against it
            return
    raise _unknown(beginning)


def screen_for(forced: str | None) -> Screen | None:
    """What refuses large content that no reader knows, before the rest is unpacked."""
    return None if forced else _refuse_by_beginning


def detect(content: Content, forced: str | None = None) -> tuple[Format, str]:
    """A file's reader and format. Raises NotData for what can be passed over, and FormatError for the rest."""
    _refuse_common_mistakes(content)
    if forced:
        reader = reader_for(forced)
        if forced in reader.formats and forced != reader.name:
            return reader, forced
        found = reader.detect(content)
        if found is None and isinstance(unknown := _unknown(content), NotData):
            raise unknown
        return reader, found or reader.formats[0]
    refusal = None
    for reader in readers().values():
        try:
            if found := reader.detect(content):
                return reader, found
        except FormatError as error:  # a later reader may know better
            refusal = refusal or error
    raise refusal or _unknown(content)
