"""Replies of data. Each is made by a process of its own, which can be killed when its time is up or its client leaves.

The process writes a file, and the server sends that. So memory is bounded, and a slow client holds no database open.
"""

import asyncio
import multiprocessing
import os
import tempfile
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from multiprocessing import forkserver
from pathlib import Path
from typing import IO, Any

from fastapi import Response
from starlette.types import Receive, Scope, Send

from ..config.settings import Settings
from ..models.engines import Database
from .errors import Refusal, log, too_slow
from .worker import Head, Job, Work, run_job

_PIECE_BYTES = 2**18
_EARLY_BYTES = 2**20  # until then, a failure can still have its own status
_POLL_S = 0.02
_STALL_S = 60.0
_PROCESSES = multiprocessing.get_context("forkserver")  # the server has threads, so it must not fork itself


class _Process:
    def __init__(self, work: Work, job: Job) -> None:
        self._results, self._their_end = _PROCESSES.Pipe(duplex=False)
        self._process = _PROCESSES.Process(target=run_job, args=(work, job, self._their_end), daemon=True)
        self._started = asyncio.ensure_future(asyncio.to_thread(self._process.start))

    async def result(self) -> Head:
        await asyncio.shield(self._started)
        self._their_end.close()
        while not self._results.poll():
            await asyncio.sleep(_POLL_S)
        try:
            result: Head | Refusal = self._results.recv()
        except EOFError:
            log.error("the process of a request crashed or was killed")
            raise Refusal(500, "the server failed. Its log has the cause") from None
        if isinstance(result, Refusal):
            raise result
        return result

    async def end(self) -> None:
        with self._results, self._their_end:
            await self._started
            self._process.kill()
            await asyncio.to_thread(self._process.join)
            self._process.close()


async def _ended(task: "asyncio.Future[Any]") -> None:
    task.cancel()
    with suppress(asyncio.CancelledError, Exception):  # whoever wanted its result has had it
        await task


class Jobs:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._turns = asyncio.Semaphore(settings.web.max_exports)
        self._admitted = 0

    @staticmethod
    def warm_up() -> None:
        os.environ["PYTHONSAFEPATH"] = "1"  # or a script in the working folder could stand in for a library
        _PROCESSES.set_forkserver_preload([f"{__package__}.preload"])
        forkserver.ensure_running()

    async def _run(self, work: Work, job: Job) -> Head:
        seconds = self._settings.web.max_seconds
        try:
            async with asyncio.timeout(seconds), self._turns:
                process = _Process(work, job)
                try:
                    return await process.result()
                finally:
                    await asyncio.shield(process.end())
        except TimeoutError:
            raise too_slow(seconds) from None

    @asynccontextmanager
    async def started(self, work: Work) -> AsyncIterator[tuple[Path, "asyncio.Task[Head]"]]:
        """The file that the job writes, and its progress. On leaving, both are gone."""
        limits = self._settings.web
        if self._admitted >= limits.max_exports + limits.max_waiting:
            raise Refusal(503, "the server is busy with other downloads. Try again later")
        self._admitted += 1
        try:
            with tempfile.TemporaryDirectory(prefix="ionodb-web-") as folder:
                job = Job(self._database, self._settings, Path(folder))
                running = asyncio.create_task(self._run(work, job))
                try:
                    yield job.body, running
                finally:
                    await _ended(running)
        finally:
            self._admitted -= 1

    def reply(self, work: Work, early: Head | None = None) -> Response:
        """With `early`, a long reply is sent under that head while it is being written, and so has no length."""
        return _Reply(self, work, early)


async def _unless_gone(receive: Receive, answering: Awaitable[None]) -> None:
    async def gone() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass

    answer, leaving = asyncio.ensure_future(answering), asyncio.ensure_future(gone())
    try:
        await asyncio.wait((answer, leaving), return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            answer.result()
    finally:
        await _ended(leaving)
        await _ended(answer)


def _start_of(head: Head, length: int | None) -> dict[str, Any]:
    headers = {"content-type": head.media_type, **head.headers}
    if head.file_name:
        headers["content-disposition"] = f'attachment; filename="{head.file_name}"'
    if length is not None:
        headers["content-length"] = str(length)
    return {
        "type": "http.response.start",
        "status": 200,
        "headers": [(k.encode(), v.encode()) for k, v in headers.items()],
    }


class _Reply(Response):
    def __init__(self, jobs: Jobs, work: Work, early: Head | None) -> None:
        super().__init__()
        self._jobs, self._work, self._early = jobs, work, early

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self._jobs.started(self._work) as (body, running):
            await _unless_gone(receive, self._answer(body, running, send))

    async def _answer(self, body: Path, running: "asyncio.Task[Head]", send: Send) -> None:
        while not running.done():
            if self._early and body.exists() and body.stat().st_size >= _EARLY_BYTES:
                await send(_start_of(self._early, None))
                break
            await asyncio.wait([running], timeout=_POLL_S if self._early else None)
        else:
            await send(_start_of(running.result(), body.stat().st_size))
        try:
            with body.open("rb") as stream:
                await self._send_body(stream, running, send)
        except (Refusal, TimeoutError) as error:  # a reply that lacks its end is how the client learns of it
            log.warning("a reply was broken off: %s", getattr(error, "message", "its client stopped reading"))

    @staticmethod
    async def _send_body(stream: IO[bytes], running: "asyncio.Task[Head]", send: Send) -> None:
        while True:
            is_whole = running.done() and running.result()
            if piece := stream.read(_PIECE_BYTES):
                async with asyncio.timeout(_STALL_S):
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
            elif is_whole:
                return await send({"type": "http.response.body"})
            await asyncio.sleep(0 if piece else _POLL_S)
