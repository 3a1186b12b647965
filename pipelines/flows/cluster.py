"""Loading on a Dask cluster. Its workers read the files and write to PostgreSQL themselves."""

import logging
import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ...config import VERSION
from ...config.errors import IonodbError, import_extra
from ...config.settings.cluster import ClusterSettings
from ..ingest.run import Progress
from ..sources.outcomes import IngestReport, Outcome, Status
from .batches import Batch
from .configured import without_passwords
from .steps import step

_TASKS_IN_FLIGHT = 200  # thousands at once are known to unsettle a Prefect server
_OUT_OF_REACH = ". Workers on other machines need a Prefect server that they can reach: set PREFECT_API_URL to one"


def unfit(batch: Batch, version: str, stamp: str) -> str | None:
    """Why this worker would not do as the flow's own machine would."""
    if (version, stamp) != (VERSION, batch.options.stamp):
        return f"has other readers (ionodb {VERSION}) than the flow has (ionodb {version}): install the same version"
    if not any(os.path.lexists(os.path.dirname(c.disk_path)) for c in batch.candidates):  # noqa: PTH120
        return f"cannot see {batch.candidates[0].path}: mount the files at the same path on every machine"
    return None


@step("load a batch")
def _load_batch(batch: Batch, version: str, stamp: str) -> IngestReport:
    if reason := unfit(batch, version, stamp):
        raise IonodbError(f"the Dask worker on {socket.gethostname()} {reason}")
    # Dask gives a dead worker's task to another, which cannot tell that it is not the first to have it.
    return IngestReport(batch.load(again=True))


class _Cluster:
    def __init__(self, runner: Any, settings: ClusterSettings) -> None:
        self.runner, self.settings = runner, settings
        self.staffed_at = time.monotonic()
        self.faults: list[str] = []

    def _check_workers(self) -> None:
        """Dask itself would wait for ever."""
        if self.runner.client.nthreads():
            self.staffed_at = time.monotonic()
        elif time.monotonic() - self.staffed_at > self.settings.wait_seconds:
            raise IonodbError(
                f"the Dask scheduler at {self.settings.address} has had no workers for "
                f"{self.settings.wait_seconds:g} s. What was loaded is safe: start workers and run again"
            )

    def _outcomes(self, batch: Batch, future: Any) -> list[Outcome]:
        """A batch that fails does not stop the others."""
        from distributed import KilledWorker

        try:
            return list(future.result().outcomes)
        except KilledWorker:
            self.faults.append(
                f"every worker that took the batch from {batch.candidates[0].path} died, as when memory runs out"
            )
        except IonodbError as error:
            self.faults.append(str(error))
        except Exception as error:
            advice = _OUT_OF_REACH if "Failed to reach API" in str(error) else ""
            self.faults.append(without_passwords(f"a task could not be run: {type(error).__name__}: {error}{advice}"))
        return []

    def load(self, batches: Sequence[Batch]) -> Iterator[tuple[Batch, list[Outcome]]]:
        waiting = list(reversed(batches))
        running: list[tuple[Batch, Any]] = []
        while waiting or running:
            while waiting and len(running) < _TASKS_IN_FLIGHT:
                batch = waiting.pop()
                parameters = {"batch": batch, "version": VERSION, "stamp": batch.options.stamp}
                running.append((batch, self.runner.submit(_load_batch, parameters)))
            time.sleep(0.2)
            self._check_workers()
            for entry in [entry for entry in running if entry[1].wrapped_future.done()]:
                running.remove(entry)
                yield entry[0], self._outcomes(*entry)


@contextmanager
def _connected(settings: ClusterSettings) -> Iterator[_Cluster]:
    prefect_dask = import_extra("prefect_dask", "dask")
    from distributed.client import ClosedClientError

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its faults reach us as exceptions too
    runner = prefect_dask.DaskTaskRunner(address=settings.address, client_kwargs={"timeout": settings.wait_seconds})
    try:
        with runner:
            yield _Cluster(runner, settings)
    except (OSError, ClosedClientError) as error:
        raise IonodbError(
            f"the Dask scheduler at {settings.address} (cluster.address) does not answer: {error}. "
            "What was loaded is safe: run again when it is back"
        ) from None


def load_on_cluster(whole: Batch, settings: ClusterSettings, progress: Progress | None) -> list[Outcome]:
    """What `Batch.load` would do, shared among the workers. Files that are known already are not sent to them."""
    options, outcomes = whole.options, dict[str, Outcome]()
    whole = Batch(whole.database, replace(options, workers=1), whole.candidates, whole.last_id)
    unread, known = (whole, []) if options.reprocess or options.read.code_table else whole.unseen()
    if not unread.candidates:
        return known
    outcomes |= {outcome.path: outcome for outcome in known}
    done = len(whole.candidates) - len(unread.candidates)
    with _connected(settings) as cluster:
        for batch, found in cluster.load(list(unread.split(settings))):
            outcomes |= {outcome.path: outcome for outcome in found}
            done += len(batch.candidates)
            if progress:
                progress(done, len(whole.candidates))
        # A copy of content that another batch has since replaced at its own path is now the only one.
        unchanged = {path for path, outcome in outcomes.items() if outcome.status is Status.UNCHANGED}
        copies, _ = whole.of([c for c in whole.candidates if c.path in unchanged]).unseen()
        for _, found in cluster.load(list(copies.split(settings))):
            outcomes |= {outcome.path: outcome for outcome in found}
    if cluster.faults:
        raise IonodbError(
            f"{len(cluster.faults):,} of the cluster's tasks failed; what the others loaded is safe. "
            f"The first: {cluster.faults[0]}"
        )
    return sorted(outcomes.values(), key=lambda outcome: outcome.path)
