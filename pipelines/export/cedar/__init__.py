"""The five flavours of 16-bit CEDAR."""

from ..job import Writer

_SUFFIXES = {
    "cbf": (".cbf",),
    "blocked": (".blk",),
    "unblocked": (".unb", ".bin"),
    "madrigal": (".mad",),
    "character": (".asc", ".txt"),
}
WRITERS = [
    Writer(name, suffixes, f"{__name__}.writer", sixteen_bit=True, madrigal_reads=True)
    for name, suffixes in _SUFFIXES.items()
]
