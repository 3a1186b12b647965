"""Parsing small files in worker processes, with a bounded queue."""

import multiprocessing
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import connection
from typing import Any
from weakref import WeakSet

from ..formats.contract import ReadOptions
from ..sources.discover import Candidate
from ..sources.expansion import IN_MEMORY_BYTES
from ..sources.outcomes import Status
from .children import CRASHED, can_fork, interrupts_held, serve_parent
from .examine import Examined
from .together import examine_together

_Task = tuple[list[Candidate], Future[list[Examined | None]] | None]

_MOST_TASKS = 40
_PATIENCE_S = 1.0  # between looks for a worker that has died
_WAITING_BYTES = 64 * 2**20
_TASK_FILES = 16
_TASK_BYTES = 2**20
_FILES_BEFORE_WORKERS = 4  # fewer are done before a worker would have started


def _tasks(candidates: Iterable[Candidate]) -> Iterator[list[Candidate]]:
    task: list[Candidate] = []
    for candidate in candidates:
        if task and (len(task) == _TASK_FILES or sum(c.size for c in (*task, candidate)) > _TASK_BYTES):
            yield task
            task = []
        task.append(candidate)
    if task:
        yield task


class Workers:
    """Examines files in the order given. A file that crashes a worker is rejected, and the rest go on."""

    def __init__(self, count: int, options: ReadOptions, engine: str) -> None:
        self.count, self.options, self.engine = count, options, engine
        self._pool: ProcessPoolExecutor | None = None
        self._is_forked = False
        self._submitted: WeakSet[Future[Any]] = WeakSet()
        self._growth = 50.0
        """Bytes of rows for each byte of a file, as lately seen."""

    def close(self) -> None:
        if self._pool:
            processes = list((self._pool._processes or {}).values())
            for process in processes:
                process.kill()
            # The pool would wait for ever for the rest of a result whose worker died while sending it.
            self._pool._result_queue._writer.close()  # type: ignore[attr-defined]
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _wait(self, futures: Collection[Future[Any]]) -> None:
        while wait(futures, _PATIENCE_S).not_done and self._pool:
            if connection.wait([process.sentinel for process in self._pool._processes.values()], 0):
                self.close()

    def make_way_for_fork(self) -> bool:
        """Whether a large file is to have a process of its own. The pool has threads, so it finishes and ends."""
        if self.count == 1 or self.engine == "duckdb":  # which loads without Python's lock, so a thread does as well
            return False
        if self._pool and self._is_forked:
            self._wait([future for future in self._submitted if not future.done()])
            self.close()
        return can_fork() and not multiprocessing.current_process().daemon  # which may have no child

    def _submit(self, task: list[Candidate]) -> Future[list[Examined | None]]:
        if self._pool is None:
            self._is_forked = can_fork()
            context = multiprocessing.get_context("fork" if self._is_forked else "spawn")
            self._pool = ProcessPoolExecutor(self.count, context, serve_parent)
        try:
            with interrupts_held():
                self._submitted.add(future := self._pool.submit(examine_together, task, self.options, self.engine))
                return future
        except BrokenProcessPool:
            self.close()
            return self._submit(task)

    def _has_succeeded(self, future: Future[Any]) -> bool:
        """Or else its worker has died."""
        if not future.done():
            self._wait([future])
        return future.done() and not future.cancelled() and not isinstance(future.exception(), BrokenProcessPool)

    def _alone(self, candidate: Candidate) -> Examined | None:
        for _ in range(2):  # the first failure may be the doing of another file's task
            if self._has_succeeded(future := self._submit([candidate])):
                return future.result()[0]
            self.close()
        return Examined.of(candidate).refuse(Status.REJECTED, CRASHED, lasting=False)

    def _results(self, task: list[Candidate], future: Future[list[Examined | None]] | None) -> list[Examined | None]:
        if future is None:
            return [None] if task[0].size > IN_MEMORY_BYTES else examine_together(task, self.options, self.engine)
        if self._has_succeeded(future):
            return future.result()
        return [self._alone(candidate) for candidate in task]

    def _has_room(self, waiting: Sequence[_Task]) -> bool:
        """Enough is under way to keep the workers busy while a batch is loaded, but no more than memory allows."""
        expected_bytes = self._growth * sum(candidate.size for task, _ in waiting for candidate in task)
        return len(waiting) <= self.count or (len(waiting) < _MOST_TASKS and expected_bytes < _WAITING_BYTES)

    def _finish(self, waiting: deque[_Task]) -> Iterator[tuple[Candidate, Examined | None]]:
        task, future = waiting.popleft()
        results = self._results(task, future)
        made = sum(entry.held_bytes for entry in results if entry)
        self._growth = max(0.8 * self._growth, made / max(1, sum(candidate.size for candidate in task)), 1)
        return zip(task, results, strict=True)

    def examine(self, candidates: Iterable[Candidate], expected: int) -> Iterator[tuple[Candidate, Examined | None]]:
        parallel = self.count > 1 and expected >= _FILES_BEFORE_WORKERS
        waiting: deque[_Task] = deque()
        for task in _tasks(candidates):
            waiting.append((task, self._submit(task) if parallel and task[0].size <= IN_MEMORY_BYTES else None))
            while waiting and (waiting[0][1] is None or not self._has_room(waiting)):
                yield from self._finish(waiting)
        while waiting:
            yield from self._finish(waiting)
