"""The instruments, experiments and files that a user's names mean."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from unicodedata import normalize

import sqlalchemy as sa

from ...models.columns import storable_text
from ...models.tables.core import (
    experiments,
    files,
    instruments,
    seen_paths,
)
from ..sources.discover import canonical
from ..sources.paths import stored_path
from ..store.holdings import coverage, describe_holdings, describe_instruments
from .terms import EmptySelection


def _as_number(value: int | str) -> int | None:
    text = str(value).strip()
    return int(text) if text.isascii() and text.removeprefix("-").isdigit() and len(text) < 10 else None


def _like_instrument(connection: sa.Connection, typed: str) -> str:
    """The instruments with data whose name holds what was typed, or whose mnemonic is nearly that."""
    held, word = coverage(connection), _unaccented(typed.strip())
    close = get_close_matches(word, [row["mnemonic"] or "" for row in held])
    found = [row["kinst"] for row in held if word in _unaccented(row["name"] or "")]
    found = found or [row["kinst"] for row in held if row["mnemonic"] in close]
    heading = "The database holds instruments with a like name:"
    return describe_instruments(connection, heading, found[:5]) if found else describe_holdings(connection)


def _unaccented(text: str) -> str:
    return normalize("NFKD", text.lower().replace("ø", "o")).encode("ascii", "ignore").decode() or text


def _like_name(connection: sa.Connection, typed: str, names: sa.Select[Any]) -> str:
    """The names that hold what was typed, or else those among the newest that are nearly that."""
    column = names.selected_columns[0]
    holding = names.where(sa.func.lower(column).contains(storable_text(typed).lower(), autoescape=True))
    found = list(connection.scalars(holding.limit(3)))
    found = found or get_close_matches(typed[:200], set(connection.scalars(names.limit(2000))), cutoff=0.7)
    return f"Did you mean {' or '.join(map(repr, found))}?" if found else describe_holdings(connection)


def find_instruments(connection: sa.Connection, wanted: Sequence[int | str]) -> list[int]:
    """The codes meant by codes and mnemonics. A mnemonic may stand for several antennas."""
    codes = []
    for name in wanted:
        same = sa.func.lower(instruments.c.mnemonic) == storable_text(str(name).strip().lower())
        number = _as_number(name)
        found = [number] if number is not None else list(connection.scalars(sa.select(instruments.c.kinst).where(same)))
        if not found:
            raise EmptySelection(f"there is no instrument '{name}'. {_like_instrument(connection, str(name))}")
        codes += found
    return codes


def find_experiments(connection: sa.Connection, wanted: Sequence[int | str]) -> list[int]:
    ids = []
    for name in wanted:
        number = _as_number(name)
        same = experiments.c.name == storable_text(str(name)) if number is None else experiments.c.id == number
        found = list(connection.scalars(sa.select(experiments.c.id).where(same)))
        if not found:
            hint = "`ionodb list experiments` shows them"
            names = sa.select(experiments.c.name).order_by(experiments.c.id.desc())
            like = _like_name(connection, str(name), names) if number is None else describe_holdings(connection)
            raise EmptySelection(f"there is no experiment '{name}'; {hint}. {like}")
        ids += found
    return ids


def find_sources(connection: sa.Connection, wanted: Sequence[str]) -> list[int]:
    """The loaded files meant by names and paths: their own, or else those of their archive or of a copy."""
    ids = []
    for typed in wanted:
        name, path = storable_text(typed), stored_path(canonical(Path(typed)))
        names = [name + suffix for suffix in ("", ".gz", ".bz2", ".xz")]
        copies = sa.select(seen_paths.c.sha256)
        ending = f"/{name}"
        for same in (
            files.c.name.in_(names) | files.c.path.in_((name, path)),
            files.c.sha256.in_(copies.where(seen_paths.c.on_disk == path)),
            files.c.sha256.in_(copies.where(seen_paths.c.on_disk.endswith(ending, autoescape=True))),
        ):
            found = connection.execute(sa.select(files.c.id, files.c.status).where(same)).all()
            if loaded := [row.id for row in found if row.status == "loaded"]:
                ids += loaded
                break
        else:
            hint = "`ionodb list files` shows them"
            held = sa.select(files.c.name).where(files.c.status == "loaded").order_by(files.c.id.desc())
            raise EmptySelection(f"no loaded file is named '{typed}'; {hint}. {_like_name(connection, typed, held)}")
    return ids
