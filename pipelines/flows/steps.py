"""What all our flows and tasks share: no secrets in parameters, no caching, and retries of transient faults only."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import wraps
from itertools import islice
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Flow, State, Task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed
from prefect.utilities.annotations import quote

from ...config import VERSION
from ...config.errors import IonodbError, TransientError
from ...models.columns import storable_text
from ..ingest.run import RETRY_DELAYS_S
from .configured import without_passwords

P = ParamSpec("P")
R = TypeVar("R")

_MOST_SHOWN = 50
_LONGEST_TEXT = 2000


class FinishedWithFaults(IonodbError):
    """Raised by a flow that did its work, but must end as failed. `run` gives the result all the same."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def described(value: Any) -> Any:
    """A parameter as Prefect stores and shows it: short, and without the fields that a repr hides."""
    if value is None or isinstance(value, bool | int):
        return value
    if is_dataclass(value):
        return {field.name: described(getattr(value, field.name)) for field in fields(value) if field.repr}
    if isinstance(value, Mapping):
        return {str(name): described(item) for name, item in islice(value.items(), _MOST_SHOWN)}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        more = [f"and {len(value) - _MOST_SHOWN:,} more"] if len(value) > _MOST_SHOWN else []
        return [described(item) for item in islice(value, _MOST_SHOWN)] + more
    return without_passwords(storable_text(str(value)))[:_LONGEST_TEXT]


class _FlowWithoutSecrets(Flow[..., Any]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return {name: described(value) for name, value in parameters.items()}


def flow(name: str, **options: Any) -> Callable[[Callable[P, R]], Flow[P, R]]:
    """Declares a flow, to be started with `run`. Its parameters may be any objects, a Database among them."""

    def declare(function: Callable[P, R]) -> Flow[P, R]:
        @wraps(function)
        def to_state(*arguments: P.args, **keywords: P.kwargs) -> State[Any]:
            try:
                # Quoted, or Prefect would walk through every outcome of a report in search of futures.
                return Completed(data=quote(function(*arguments, **keywords)))
            except IonodbError as error:
                return Failed(message=described(str(error)), data=error)

        options.setdefault("validate_parameters", False)
        return cast(
            Flow[P, R], _FlowWithoutSecrets(to_state, name=name, version=VERSION, persist_result=False, **options)
        )

    return declare


def run(declared: Flow[P, R], *arguments: P.args, **keywords: P.kwargs) -> R:
    """Run a flow, inside `runtime.prefect_api`. It returns or raises as the plain function would."""
    state = cast(Any, declared)(*arguments, **keywords, return_state=True)
    try:
        return cast(R, state.result().unwrap())
    except FinishedWithFaults as error:
        return cast(R, error.result)


def _is_transient(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, TransientError)


def step(name: str) -> Callable[[Callable[P, R]], Task[P, R]]:
    """Declares a task. It is tried again after a TransientError, so it must be safe to run twice."""

    def declare(function: Callable[P, R]) -> Task[P, R]:
        return Task(
            function,
            name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS_S),
            retry_delay_seconds=[float(delay) for delay in RETRY_DELAYS_S],
            retry_condition_fn=_is_transient,
        )

    return declare


def _without_our_tracebacks(record: logging.LogRecord) -> bool:
    """Our own errors say all that there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], IonodbError):
        record.exc_info = None
    return True


logging.getLogger("prefect.task_runs").addFilter(_without_our_tracebacks)
