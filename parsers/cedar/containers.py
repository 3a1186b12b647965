"""Taking the binary containers off: blocks, checksums and COS control words."""

from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from ..core.errors import FormatError, unexpected
from .records import BINARY_KREC, CHUNK_WORDS

COS_BLOCK_BYTES, COS_WORD_BYTES = 4096, 8
BLOCK_CONTROL, END_OF_RECORD, END_OF_FILE, END_OF_DATA = 0, 8, 14, 15
MADRIGAL_BLOCK_WORDS = 6720
MADRIGAL_HEAD_WORDS = 3

_BAD_DATA_FLAG = 1 << 52
_LONGEST_COS_RECORD = 2 * 32768
_MOST_PADDING_BYTES = 14


class Payload(NamedTuple):
    """Bytes of logical records."""

    data: bytes
    byte: int
    """Where in the file they begin. In a COS file, where their block does."""
    closed: bool
    """A record must end where they end."""


def checksum(data: bytes) -> int:
    return int.from_bytes(np.bitwise_xor.reduce(np.frombuffer(data, np.uint16)).tobytes())


def _word(data: bytes, index: int = 0) -> int:
    return int.from_bytes(data[2 * index : 2 * index + 2], signed=True)


def _verify(block: bytes, byte: int) -> None:
    if residue := checksum(block):
        stored = int.from_bytes(block[-2:])
        place = f"the block at byte {byte}"
        raise unexpected(place, f"the checksum of its words, {stored ^ residue:#06x}", f"{stored:#06x}")


def _cut(byte: int, expected: str) -> FormatError:
    return unexpected(f"byte {byte}", expected, "the end of the file: it is cut short (truncated)")


def _block_length(block: bytes, byte: int) -> int:
    """In bytes."""
    length = _word(block)
    if length < 2:
        raise unexpected(f"byte {byte}", "a block length of at least 2 words", length)
    return 2 * length


def unblocked(stream: IO[bytes]) -> Iterator[Payload]:
    byte = 0
    while data := stream.read(2 * CHUNK_WORDS):
        yield Payload(data, byte, False)
        byte += len(data)


def blocked(stream: IO[bytes]) -> Iterator[Payload]:
    byte = 0
    while block := stream.read(2):
        if len(block) < 2:
            raise _cut(byte + 1, "a block's length word")
        length = _block_length(block, byte)
        block += stream.read(length - 2)
        if len(block) < length:
            yield Payload(block[2 : length - 2], byte + 2, False)
            raise _cut(byte + len(block), f"the rest of the block of {length // 2} words that begins at byte {byte}")
        _verify(block, byte)
        yield Payload(block[2:-2], byte + 2, True)
        byte += length


def _cos_payload(record: bytes, byte: int) -> Payload:
    """A COS record holds one block and padding. The count of unused bits is unreliable, so the block's length rules."""
    length = _block_length(record, byte)
    if not 0 <= len(record) - length <= _MOST_PADDING_BYTES:
        expected = f"a block that fills its COS record of {len(record) // 2} words"
        raise unexpected(f"byte {byte}", expected, f"a block length of {length // 2}")
    _verify(record[:length], byte)
    return Payload(record[2 : length - 2], byte, True)


class _CosWalk:
    """Follows the control words of one COS dataset."""

    def __init__(self) -> None:
        self.record = b""
        self.record_byte = self.block_number = 0
        self.last_mark = END_OF_FILE
        self.ended = False

    def _check(self, control: int, at_block_start: bool, byte: int) -> int:
        kind, place = control >> 60, f"byte {byte}"
        if at_block_start and kind != BLOCK_CONTROL:
            raise unexpected(place, "a COS block control word", f"type {kind}")
        if at_block_start and (number := control >> 9 & 0xFFFFFF) != self.block_number % 2**24:
            raise unexpected(place, f"COS block number {self.block_number}", number)
        if not at_block_start and kind not in (END_OF_RECORD, END_OF_FILE, END_OF_DATA):
            raise unexpected(place, "a COS record control word (type 8, 14 or 15)", f"type {kind}")
        if control & _BAD_DATA_FLAG:
            raise unexpected(place, "sound data", "the COS bad-data flag set")
        if kind in (END_OF_FILE, END_OF_DATA) and self.record:
            raise unexpected(place, "a COS end of record", f"type {kind}")
        if kind == END_OF_DATA and self.last_mark != END_OF_FILE:
            raise unexpected(place, "a COS end of file before the end of data", "the end of data")
        return kind

    def continues_record(self, block: bytes) -> bool:
        """Takes a block that holds nothing but more of the present record, as most do."""
        plain = len(block) == COS_BLOCK_BYTES and int.from_bytes(block[:8]) == self.block_number << 9 | 511
        if plain := plain and 0 < len(self.record) <= _LONGEST_COS_RECORD:
            self.record += block[COS_WORD_BYTES:]
            self.block_number += 1
        return plain

    def through(self, block: bytes, byte: int) -> Iterator[Payload]:
        position = 0
        while position + COS_WORD_BYTES <= len(block):
            control = int.from_bytes(block[position : position + COS_WORD_BYTES])
            kind = self._check(control, position == 0, byte + position)
            if kind == END_OF_DATA:
                self.ended = True
                return
            if kind != BLOCK_CONTROL:
                record, self.record, self.last_mark = self.record, b"", kind
                if record:
                    yield _cos_payload(record, self.record_byte)
            first = position + COS_WORD_BYTES
            last = first + COS_WORD_BYTES * (control & 511)
            if last > COS_BLOCK_BYTES:
                raise unexpected(f"byte {byte + position}", "a forward index within its COS block", control & 511)
            if not self.record:
                self.record_byte = byte + first
            self.record += block[first:last]
            if len(self.record) > _LONGEST_COS_RECORD:
                raise unexpected(f"byte {self.record_byte}", "a COS record of at most 32,768 words", "a longer one")
            position = last
        self.block_number += 1

    def unfinished(self) -> Iterator[Payload]:
        """What there is of a record that the end of the file cuts."""
        if len(self.record) >= 2:
            length = _block_length(self.record, self.record_byte)
            if len(self.record) >= length:
                _verify(self.record[:length], self.record_byte)
            yield Payload(self.record[2 : length - 2], self.record_byte, False)


def _begins_cos_dataset(block: bytes) -> bool:
    return int.from_bytes(block[:COS_WORD_BYTES]) < 512 and _word(block, 6) in BINARY_KREC.values()


def cos(stream: IO[bytes]) -> Iterator[Payload]:
    """What follows the end of data is left-over buffer, unless it is another dataset, joined to this one by `cat`."""
    walk, byte = _CosWalk(), 0
    while block := stream.read(COS_BLOCK_BYTES):
        if walk.ended and _begins_cos_dataset(block):
            walk = _CosWalk()
        if not walk.ended and not walk.continues_record(block):
            yield from walk.through(block, byte)
            if len(block) < COS_BLOCK_BYTES:
                yield from walk.unfinished()
                raise _cut(byte + len(block), f"a whole COS block of {COS_BLOCK_BYTES} bytes")
        byte += len(block)
    if not walk.ended:
        yield from walk.unfinished()
        raise _cut(byte, "the COS end-of-data word")


def madrigal(stream: IO[bytes]) -> Iterator[Payload]:
    """Records span the blocks. The zero word that ends them is passed on."""
    size, head, byte = 2 * MADRIGAL_BLOCK_WORDS, 2 * MADRIGAL_HEAD_WORDS, 0
    while block := stream.read(size):
        significant = 2 * _word(block)
        if len(block) >= 2 and not head < significant <= size:
            expected = f"a count of 4 to {MADRIGAL_BLOCK_WORDS} significant words in a Madrigal block"
            raise unexpected(f"byte {byte}", expected, significant // 2)
        if len(block) >= max(significant, head):
            _verify(block[:significant], byte)
        yield Payload(block[head : significant - 2], byte + head, False)
        byte += len(block)
        if len(block) < size:
            raise _cut(byte, f"a whole Madrigal block of {size} bytes")


CONTAINERS = {"cbf": cos, "blocked": blocked, "unblocked": unblocked, "madrigal": madrigal}
