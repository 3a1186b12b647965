"""Reading a TOML file into dataclasses. A fault is named with its line and key, and no password is shown.

pydantic checks the types. The sections are not its models, since importing it would add 0.2 s to every command, and a
settings file is optional. Nor would models save the rest of this module: pydantic knows no lines or encodings, suggests
no key, and quotes the value that it refuses, which may hold a password.
"""

import codecs
import dataclasses
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import TypeAdapter, ValidationError

from ..errors import UsageError

T = TypeVar("T")
Key = tuple[str | int, ...]

_LARGEST_BYTES = 2**20
_MOST_FAULTS = 10
_SECRET = re.compile(r"://|@|passw", re.IGNORECASE)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WHOLE, _NUMBER, _DATE = "a whole number", "a number", "a date such as 1989-03-13"
_EXPECTED = {
    **dict.fromkeys(("bool_parsing", "bool_type"), "true or false"),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float", "finite_number"), _WHOLE),
    **dict.fromkeys(("float_parsing", "float_type"), _NUMBER),
    **dict.fromkeys(("dataclass_type", "dict_type"), "a table, under a [heading]"),
    **dict.fromkeys(("date_type", "date_from_datetime_parsing", "date_from_datetime_inexact"), _DATE),
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
}


def _decode(raw: bytes) -> str:
    """Bytes that are not UTF-8 are let through here, since they do no harm in a comment."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    else:
        text = raw.decode("utf-8", "surrogateescape")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise UsageError(f"{path} is over 1 MiB, which is too large for a file of settings")
        return _decode(raw)
    except OSError as error:
        raise UsageError(f"cannot read the settings in {path}: {error.strerror or error}") from None
    except UnicodeError:
        raise UsageError(f"{path} is not text that can be read; save it as UTF-8") from None


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError(f"{path} is not valid TOML: its brackets are nested too deeply") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+), column (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1]
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        advice = ". Use straight quotes, not curly ones"
    elif re.search("[\xa0\u200b\ufeff]", line):
        advice = ". The line has a no-break or invisible space: type it again"
    elif "\\" in line:
        advice = ". Text with a backslash goes in single quotes"
    else:
        advice = '. Text goes in quotes, as in name = "text"' if cause == "Invalid value" else ""
    cause = "a key is given twice" if _SECRET.search(cause) else cause[0].lower() + cause[1:]
    raise UsageError(f"{path}, line {number}: not valid TOML: {cause}{advice}")


def _held(document: Any, key: Key) -> Key:
    """As much of a key as the document has."""
    for depth, part in enumerate(key):
        if not (part in document if isinstance(document, dict) else isinstance(document, list) and type(part) is int):
            return key[:depth]
        try:
            document = document[part]
        except IndexError:
            return key[:depth]
    return key


def _line_of(text: str, key: Key) -> int | None:
    """Where a key is set. tomllib keeps no positions, so ever longer beginnings of the file are parsed."""
    lines, whole = text.split("\n"), 0
    for count in range(1, min(len(lines), 2000) + 1) if key else ():
        try:
            beginning = tomllib.loads("\n".join(lines[:count]))
        except tomllib.TOMLDecodeError:
            continue
        if _held(beginning, key) == key:
            return whole + 1
        whole = count
    return None


def _spelt(key: Key) -> str:
    """Entries of a list are counted from 1, as a person counts them."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return "".join(".***" if re.search("[:@=]", part) else part for part in parts).removeprefix(".")


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, str):
        return "text" if _SECRET.search(value) or len(value) > 60 else repr(value)
    return str(value).lower()


def _choices(hint: Any) -> list[Any]:
    return [one for one in get_args(hint) if one is not NoneType] if get_origin(hint) in (Union, UnionType) else [hint]


def _item_hint(hint: Any) -> Any:
    """The type of a list's entries, or None if the hint is not of a list of any length."""
    origin, arguments = get_origin(hint), get_args(hint)
    return arguments[0] if origin in (list, Sequence) or (origin is tuple and arguments[-1] is ...) else None


def _all_keys(model: Any, above: str = "") -> Iterator[str]:
    for name, hint in get_type_hints(model).items():
        yield above + name
        for inner in (_item_hint(choice) or choice for choice in _choices(hint)):
            if dataclasses.is_dataclass(inner) and inner is not model:
                yield from _all_keys(inner, f"{above}{name}.")


@dataclasses.dataclass
class _Preparer:
    """Does what pydantic does not: paths, a lone value for a list, and advice on unknown keys."""

    model: Any
    folder: Path
    faults: list[tuple[Key, str]] = dataclasses.field(default_factory=list)

    def _unknown(self, name: str, known: Sequence[str]) -> str:
        if elsewhere := [key for key in _all_keys(self.model) if key.rpartition(".")[2] == name]:
            sections = (key.rpartition(".")[0] for key in elsewhere)
            places = " or ".join(
                f"under [{section}]" if section else "above the first [heading]" for section in sections
            )
            return f"there is no such setting here; it belongs {places}"
        spelt = name.lower().replace("-", "_")
        if close := get_close_matches(spelt, known, 1) or [key for key in known if key.startswith(spelt)]:
            return f"there is no such setting; did you mean {close[0]}?"
        return f"there is no such setting; those here are {', '.join(known)}"

    def _table(self, table: dict[str, Any], model: Any, key: Key) -> dict[str, Any]:
        hints, known = get_type_hints(model), [field.name for field in dataclasses.fields(model) if field.init]
        self.faults += [((*key, name), self._unknown(name, known)) for name in table if name not in known]
        return {name: self.prepare(value, hints[name], (*key, name)) for name, value in table.items() if name in known}

    def prepare(self, value: Any, hint: Any, key: Key) -> Any:
        choices = _choices(hint)
        only = choices[0] if len(choices) == 1 else None
        if dataclasses.is_dataclass(only) and isinstance(value, dict):
            return self._table(value, only, key)
        if item := _item_hint(only):
            items = value if isinstance(value, list) else [value]
            return [self.prepare(entry, item, (*key, number)) for number, entry in enumerate(items)]
        if get_origin(only) in (dict, Mapping) and isinstance(value, dict):
            return {name: self.prepare(entry, get_args(only)[1], (*key, name)) for name, entry in value.items()}
        if isinstance(value, bool) and bool not in choices and (int in choices or float in choices):
            self.faults.append((key, f"must be a number, not {_shown(value)}"))
        elif only is date and str(value).lstrip("-").replace(".", "").isdigit():  # pydantic would count from 1970
            self.faults.append((key, f"must be {_DATE}, not {_shown(value)}"))
        elif isinstance(value, str) and _NOT_UTF8.search(value):
            self.faults.append((key, "has letters that are not UTF-8; save the file as UTF-8"))
        elif isinstance(value, str) and only is Path:
            if value.strip() and "\0" not in value and "://" not in value:
                return self.folder / os.path.expanduser(value)  # noqa: PTH111 - pathlib's raises for an unknown user
            self.faults.append((key, "must be the path of a file or folder"))
        return value.isoformat() if isinstance(value, date) and only is str else value


def _described(error: Mapping[str, Any], document: dict[str, Any]) -> tuple[Key, str]:
    key: Key = tuple(error["loc"])
    if error["type"] == "missing":
        return key, "must be given"
    if error["type"] == "value_error":
        # A model's own check, whose message by custom begins with the name of the setting.
        message = str(error["ctx"]["error"])
        name, _, rest = message.partition(" ")
        return (
            ((*key, name), rest) if _held(document, (*key, name)) == (*key, name) else (_held(document, key), message)
        )
    expected = _EXPECTED.get(error["type"])
    rule = f"must be {expected}" if expected else error["msg"].replace("Input should", "must")
    return _held(document, key), f"{rule}, not {_shown(error['input'])}"


def read_settings(path: Path, model: type[T]) -> T:
    """Read a TOML file into a dataclass, whose fields may be dataclasses too. Raises UsageError.

    A `Path` is taken from the file's folder, and a lone value will do for a list. A `__post_init__` that raises
    ValueError should begin the message with the field's name, which is then given its line.
    """
    text = _read_text(path)
    document, preparer = _parse(path, text), _Preparer(model, path.absolute().parent)
    prepared, faults = preparer.prepare(document, model, ()), preparer.faults
    if not faults:
        try:
            return TypeAdapter(model).validate_python(prepared)
        except ValidationError as error:
            faults = [_described(fault, document) for fault in error.errors()]
    first = dict(reversed(faults))  # a value that fits no type of a union is one fault
    raise UsageError("\n".join(_located(path, text, *fault) for fault in list(reversed(first.items()))[:_MOST_FAULTS]))


def _located(path: Path, text: str, key: Key, message: str) -> str:
    line = _line_of(text, _held(tomllib.loads(text), key))
    return f"{path}{f', line {line}' if line else ''}: {f'{_spelt(key)}: ' if key else ''}{message}"


def wrong_setting(path: Path, key: Key, message: str) -> UsageError:
    """The error for a setting that was read, but cannot be used."""
    return UsageError(_located(path, _read_text(path), key, message))


def is_set(path: Path, key: Key) -> bool:
    """Whether the file gives a setting, or leaves it at its default."""
    return _held(_parse(path, _read_text(path)), key) == key
