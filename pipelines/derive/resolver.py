"""How a derived value is declared, and computing only those that are asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Step:
    """Some values that are computed together, from others."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    compute: Callable[..., Any]
    """Takes the inputs in order. Gives the one output, or a tuple of them. None means that one cannot be had."""
    model: str = ""
    """What an export says of how they were made. `{package}` stands for that package's name and version."""
    reads: tuple[str, ...] = ()
    """The quantities of `Samples` that it reads. If one has a value a row, so do the outputs."""


class Steps:
    def __init__(self, steps: Iterable[Step]) -> None:
        self._by_output: dict[str, Step] = {}
        for step in steps:
            for name in step.outputs:
                if self._by_output.setdefault(name, step) is not step:
                    raise ValueError(f"{name} is declared twice")

    def __getitem__(self, name: str) -> Step:
        return self._by_output[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_output)

    def needs(self, name: str, given: Iterable[str] = ()) -> list[str]:
        """The name, and all that it is computed from, down to what is given or has no step."""
        step = None if name in given else self._by_output.get(name)
        below = (need for source in (step.inputs if step else ()) for need in self.needs(source, given))
        return list(dict.fromkeys([name, *below]))

    def reads(self, name: str) -> set[str]:
        """What its step and all those behind it read."""
        return {read for need in self.needs(name) if need in self._by_output for read in self[need].reads}


class Resolver:
    """The values at some points. What is given is never computed, and nothing is computed twice."""

    def __init__(self, steps: Steps, given: Mapping[str, Any]) -> None:
        self._steps, self._known = steps, dict(given)

    def __getitem__(self, name: str) -> Any:
        """None if an input cannot be had."""
        if name not in self._known:
            step, results = self._steps[name], None
            inputs = []
            for source in step.inputs:
                if (value := self[source]) is None:
                    break
                inputs.append(value)
            else:
                with np.errstate(all="ignore"):
                    results = step.compute(*inputs)
            if results is None or len(step.outputs) == 1:
                results = (results,) * len(step.outputs)
            self._known = dict(zip(step.outputs, results, strict=True)) | self._known
        return self._known[name]
