"""Parsing beside the writer: small files in worker processes, a large one in a thread. Both queues are bounded."""

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from ..formats.contract import ReadOptions
from ..sources.discover import Candidate
from ..sources.expansion import IN_MEMORY_BYTES
from ..sources.outcomes import Status
from .examine import Examined, examine

T = TypeVar("T")

_Task = tuple[list[Candidate], Future[list[Examined | None]] | None]

_MOST_TASKS = 40
_WAITING_BYTES = 64 * 2**20
_AHEAD_ITEMS, _AHEAD_BYTES = 64, 32 * 2**20
_TASK_FILES = 16
_TASK_BYTES = 2**19
_FILES_BEFORE_WORKERS = 4  # fewer are done before a worker would have started


def _serve_parent() -> None:
    """The parent alone answers Ctrl-C, and a worker never outlives it, even when it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = os.getppid()

    def watch() -> None:
        pause = threading.Event()
        while os.getppid() == parent:
            pause.wait(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts now inherits the mask, so Ctrl-C cannot reach it before it has learnt to ignore it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _examine_all(candidates: list[Candidate], options: ReadOptions, engine: str) -> list[Examined | None]:
    return [examine(candidate, options, engine) for candidate in candidates]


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
        self._growth = 50.0
        """Bytes of rows for each byte of a file, as lately seen."""

    def close(self) -> None:
        if self._pool:
            processes = list((self._pool._processes or {}).values())
            for process in processes:
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _submit(self, task: list[Candidate]) -> Future[list[Examined | None]]:
        if self._pool is None:
            # Forking spares each worker half a second of imports, but is safe only with no other thread running.
            method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
            self._pool = ProcessPoolExecutor(self.count, multiprocessing.get_context(method), _serve_parent)
        try:
            with _interrupts_held():
                return self._pool.submit(_examine_all, task, self.options, self.engine)
        except BrokenProcessPool:
            self.close()
            return self._submit(task)

    def _alone(self, candidate: Candidate) -> Examined | None:
        for _ in range(2):  # the first failure may be the doing of another file's task
            try:
                return self._submit([candidate]).result()[0]
            except BrokenProcessPool:
                self.close()
        crash = "the process that read it crashed or was killed"
        return Examined.of(candidate).refuse(Status.REJECTED, crash, lasting=False)

    def _results(self, task: list[Candidate], future: Future[list[Examined | None]] | None) -> list[Examined | None]:
        if future is None:
            return [None if c.size > IN_MEMORY_BYTES else examine(c, self.options, self.engine) for c in task]
        if not future.cancelled() and not isinstance(future.exception(), BrokenProcessPool):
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


def read_ahead(items: Iterable[T], n_bytes: Callable[[T], int]) -> Iterator[T]:
    """The same items, made in another thread while the caller works on the last."""
    made: queue.Queue[tuple[bool, Any]] = queue.Queue()
    sizes: deque[int] = deque()  # of the items in `made`
    room, stop = threading.Condition(), threading.Event()

    def has_room() -> bool:
        return stop.is_set() or (len(sizes) < _AHEAD_ITEMS and sum(sizes) < _AHEAD_BYTES)

    def make() -> None:
        try:
            for item in items:
                size = n_bytes(item)
                with room:
                    sizes.append(size)
                    made.put((True, item))
                    room.wait_for(has_room)
                if stop.is_set():
                    return
            made.put((False, None))
        except BaseException as error:
            made.put((False, error))

    thread = threading.Thread(target=make, daemon=True)
    thread.start()
    try:
        while (entry := made.get())[0]:
            with room:
                sizes.popleft()
                room.notify()
            yield entry[1]
        if entry[1]:
            raise entry[1]
    finally:
        with room:
            stop.set()
            room.notify()
        thread.join()
