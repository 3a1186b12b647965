"""What was derived for one request: from which models and index files, and how much of it is missing."""

import re
from collections.abc import Callable, Collection
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from ...config.errors import IonodbError
from ...parsers.core.records import Floats, Integers, Times
from .atmosphere import MissingModel
from .catalogue import INDEX_NAMES, MODELLED, NAMES, STEPS, described, parameters
from .indices import Indices
from .resolver import Resolver


class MissingIndex(IonodbError):
    """No loaded file has an index."""


@cache
def _package(name: str) -> str:
    try:
        return f"{name} {version(name)}"
    except PackageNotFoundError:
        return f"{name}, not installed"


def model_of(name: str) -> str:
    """With the version of the package that computes it."""
    return re.sub(r"\{(\w+)\}", lambda match: _package(match[1]), STEPS[name].model)


class Account:
    def __init__(self, load_indices: Callable[[], Indices] = Indices, held: Collection[str] = ()) -> None:
        """`held` are names that some records hold. Where the rest cannot have one derived, that is no error."""
        self._load_indices, self._held = load_indices, held
        self._gaps: dict[str, list[Integers]] = {}
        """For each name, the ids of records that lack some values, above how many they lack."""

    @cached_property
    def _indices(self) -> Indices:
        return self._load_indices()

    def index_at(self, name: str, times: Times) -> Floats:
        if not len(times):
            return np.zeros(0)
        try:
            self._indices.require(name)
        except IonodbError as error:
            raise MissingIndex(str(error)) from None
        return self._indices.at(name, times)

    def derive(self, resolver: Resolver, name: str, owners: Integers) -> Any:
        """The resolver's answer. `owners` has each point's record, so that one that is read twice counts once."""
        try:
            found = resolver[name]
        except (MissingIndex, MissingModel):
            if name not in self._held:
                raise
            found = np.full(len(owners), np.nan)
        if found is not None and len(owners):
            gaps = self._gaps.setdefault(name, [])
            if name in MODELLED and (missing := np.isnan(found)).any():
                gaps.append(np.stack(np.unique(owners[missing], return_counts=True)))
        return found

    def _origin(self, name: str) -> str:
        used = [need for need in STEPS.needs(name) if need in INDEX_NAMES]
        files = self._indices.files(*used, *(["f10.7"] if "_flux_before" in STEPS.needs(name) else [])) if used else []
        if name in INDEX_NAMES:
            return ", ".join(files) or model_of(name)
        return model_of(name) + (f", with the indices of {', '.join(files)}" if files else "")

    def origins(self) -> dict[str, str]:
        """For each name that was derived for any record, its model and index files."""
        return {name: self._origin(name) for name in self._gaps if STEPS[name].model}

    def notes(self) -> list[str]:
        """One that counts the missing values, if there are any."""
        counts = []
        for name, gaps in self._gaps.items():
            if gaps:
                owners, lacking = np.hstack(gaps)
                first = np.unique(owners, return_index=True)[1]  # a filter, which comes first, saw all rows
                counts.append(f"{name} ({lacking[first].sum():,})")
        reason = "outside their model's dates, altitudes or latitudes, beyond the loaded indices, or with no position"
        return [f"derived values are missing, being {reason}: {', '.join(counts)}"] if counts else []


def derived_listing() -> list[dict[str, object]]:
    """A row for each name that can be derived."""
    return [
        {
            "mnemonic": name,
            "code": parameters()[name].code if name in parameters() else None,
            **dict(zip(("unit", "description"), described(name), strict=True)),
            "model": model_of(name),
        }
        for name in NAMES
    ]
