"""Whether a Prefect API or a cluster is configured.

Every `ingest` and `export` asks, and importing Prefect's own settings takes 2 s. So its sources are read here, and a
test compares the answers with Prefect's.
"""

import os
import re
import tomllib
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...config.errors import UsageError, import_extra

if TYPE_CHECKING:
    from ...config.settings import Settings
    from ...models.engines import Database


def _from_toml(path: Path, *key: str) -> str | None:
    try:
        value: Any = tomllib.loads(path.read_text(encoding="utf-8"))
        for part in key:
            value = value[part]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return value if isinstance(value, str) else None


def _from_dotenv(name: str) -> str | None:
    try:
        if not Path(".env").is_file() or name.encode() not in Path(".env").read_bytes():
            return None
        from dotenv import dotenv_values

        return dotenv_values(".env").get(name)
    except (OSError, ValueError):
        return None


def _values(*key: str) -> Iterator[str | None]:
    """A Prefect setting as each source but the profile gives it, in Prefect's order of precedence."""
    name = "_".join(("prefect", *key)).upper()
    yield os.environ.get(name)
    yield _from_dotenv(name)
    yield _from_toml(Path("prefect.toml"), *key)
    yield _from_toml(Path("pyproject.toml"), "tool", "prefect", *key)


def api_url() -> str | None:
    """The address of the configured Prefect API. An empty PREFECT_API_URL overrides a profile's, as in Prefect."""
    for value in _values("api", "url"):
        if value is not None:
            return value or None
    home = os.environ.get("PREFECT_HOME") or "~/.prefect"
    named = next(filter(None, _values("profiles_path")), f"{home}/profiles.toml")
    profiles = Path(os.path.expanduser(named))  # noqa: PTH111 - pathlib's raises where there is no home folder
    active = os.environ.get("PREFECT_PROFILE") or _from_toml(profiles, "active")
    return _from_toml(profiles, "profiles", active, "PREFECT_API_URL") or None if active else None


def without_passwords(text: str) -> str:
    """With the user and password of any URL in it left out."""
    return re.sub(r"(?<=://)[^\s/]*@|(?<=[?&])\w*password=[^&\s]*", "", text)


def check_cluster(database: "Database", settings: "Settings") -> None:
    """Refuse a cluster that cannot be used, before anything is started."""
    if not settings.cluster.address:
        return
    if database.kind != "postgresql":
        raise UsageError(
            f"cluster.address is set, but {database} is {'an SQLite' if database.kind == 'sqlite' else 'a DuckDB'} "
            "file, which takes one writer at a time and whose locks do not hold between machines. "
            "A cluster needs PostgreSQL: give --db postgresql://..., or remove cluster.address"
        )
    if not find_spec("prefect_dask"):
        import_extra("prefect_dask", "dask")
