"""Reading a large file while the writer loads what was read before."""

import fcntl
import multiprocessing
import os
import pickle
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import IO, Any, TypeVar

from .children import CRASHED, interrupts_held, serve_parent
from .examine import ReaderFault

T = TypeVar("T")

_AHEAD_ITEMS, _AHEAD_BYTES = 64, 32 * 2**20
_PIPE_BYTES = 2**20  # the most that Linux gives to any user


def in_thread(items: Iterable[T], n_bytes: Callable[[T], int]) -> Generator[T]:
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


def _send(items: Iterable[T], n_bytes: Callable[[T], int], unused: IO[bytes], pipe: IO[bytes]) -> None:
    serve_parent()
    unused.close()
    ending = None
    with suppress(BrokenPipeError), pipe:
        try:
            for item in in_thread(items, n_bytes):  # or reading would stop whenever the pipe is full
                pickle.dump((True, item), pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()
        except Exception as error:
            ending = error
        pickle.dump((False, ending), pipe)


def in_process(items: Iterable[T], n_bytes: Callable[[T], int]) -> Generator[T]:
    """The same items, made by a fork of this process. Whatever else their making changes stays in that fork.

    A thread shares Python's lock with the writer, and SQLite's driver needs that lock for every value.
    """
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb") as childs_end:
        with suppress(OSError):
            fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        child = multiprocessing.get_context("fork").Process(target=_send, args=(items, n_bytes, pipe, childs_end))
        try:
            with interrupts_held():
                child.start()
            childs_end.close()
            while (entry := _received(pipe))[0]:
                yield entry[1]
        finally:
            if child.pid:
                child.kill()
                child.join()
    if entry[1]:
        raise entry[1]


def _received(pipe: IO[bytes]) -> Any:
    try:
        return pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise ReaderFault(CRASHED) from None
