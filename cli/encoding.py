"""Text into and out of the commands, whatever the locale."""

import codecs
import io
import os
import sys

from ..config.errors import UsageError


def _is_ascii(encoding: str) -> bool:
    return codecs.lookup(encoding).name == "ascii"


def use_utf8_for_ascii() -> None:
    """Take an ASCII locale for UTF-8, as Python does by default. In any other, spell out what it cannot show."""
    if _is_ascii(sys.getfilesystemencoding()) and os.environ.get("PYTHONUTF8") != "1":
        # Arguments and file names are decoded by a rule that is fixed when Python starts.
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if _is_ascii(stream.encoding) else None, errors="backslashreplace")


def text_of(argument: str) -> str:
    """An argument, or standard input if it is `-`: as UTF-8, or else in the locale's encoding."""
    data = sys.stdin.buffer.read() if argument == "-" else os.fsencode(argument)
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        try:
            return data.decode(sys.getfilesystemencoding())
        except UnicodeDecodeError as error:
            source = "standard input" if argument == "-" else "the argument"
            line = data.count(b"\n", 0, error.start) + 1
            raise UsageError(
                f"{source} is not UTF-8: line {line} has the byte 0x{data[error.start]:02x}. Convert it, as with iconv"
            ) from None
