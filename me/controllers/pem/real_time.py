"""The line in real time: each message is an HTTP call, made at its device's own moment, to another process."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

import aiohttp
import numpy as np
import orjson
from pydantic import ValidationError
from yarl import URL

from me import DERMSContext, DERMSFailure
from me.arrays import Floats
from me.controllers.pem.line import Line
from me.controllers.pem.terms import Answer, Body, Status, Terms, View
from me.controllers.pem.waits import Waits
from me.devices.packets import ANSWER, KINDS, REQUEST, Answers, Messages
from me.hosting.child import module_command, module_environment
from me.hosting.sockets import free_port
from me.phrases import number, quote

B = TypeVar("B", bound=Body)

_OURS = module_command("me.controllers.pem.server")
_CONNECTIONS = 64  # that the devices share, and keep open
_POLL_S = 0.05
_EXIT_S = 5.0  # for a program that has stopped listening to end, so that its exit code can be told


class _NoAnswer(Exception):
    """A call that got no usable answer. Its text is a phrase on why."""


class _NobodyThere(_NoAnswer):
    """A call that found nothing listening."""


class RealTime(Line):
    """The transport `http`. The calls run on a thread of their own, so that no device waits for a step."""

    def __init__(
        self,
        command: list[str] | None,
        folder: Path | None,
        url: str,
        answer_timeout_s: float,
        timeout_s: float,
        context: DERMSContext,
    ) -> None:
        self._context, self._waits = context, Waits(context)
        self._program = None if url else context.program(command or _OURS, folder)
        self._is_ours, self._url, self._timeout_s = not command, url.rstrip("/"), timeout_s
        self._start_time, self._pace = context.start_time, context.pace or 1.0
        self._answer_timeout_s = answer_timeout_s / self._pace  # of wall time, like all durations here
        self._began: float | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._session: aiohttp.ClientSession | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._telling: asyncio.Task[None] | None = None  # the latest status
        self._results: deque[tuple[float, int, int, bool, float, float]] = deque()
        self._view, self._bad_answer = View(), ""
        self._trouble: _NoAnswer | None = None  # with the latest status

    def start(self, terms: Terms) -> None:
        if self._program:
            port = free_port()
            self._url = f"http://127.0.0.1:{port}"
            ours = module_environment() if self._is_ours else {}
            self._program.start({"ME_PORT": str(port)} | ours, self._context.run_folder)
        url = URL(self._url)
        self._peer, self._shown_url = f"{url.host}:{url.port}", str(url.with_user(None)).rstrip("/")  # no password
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="devices", daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._introduce(terms), self._loop).result()

    def exchange(self, status: Status, messages: Messages) -> tuple[View, Answers]:
        assert self._loop
        if self._began is None:
            self._began = self._heard_at = time.monotonic()
        self._check_alive()
        results = np.array([self._results.popleft() for _ in range(len(self._results))]).reshape(-1, 6).T
        self._loop.call_soon_threadsafe(self._spawn, self._send(status, messages))
        self._waits.answered(results[4], results[5])
        answers = np.empty(results.shape[1], ANSWER)
        for name, column in zip(("time", "device", "number", "accepted"), results, strict=False):
            answers[name] = column
        answers["time"] = np.minimum(answers["time"], status.time)  # a run that lags is behind the devices' clocks
        return self._view, answers[np.isfinite(results[5])]

    def switched(self, waits_s: Floats) -> None:
        self._waits.switched(waits_s / self._pace)

    def finish(self) -> None:
        assert self._loop
        asyncio.run_coroutine_threadsafe(self._hear_out(), self._loop).result()
        self._check_alive()
        if self._trouble:
            raise DERMSFailure(f"took no status at the end: {self._trouble}.")
        self._waits.finish()
        if self._bad_answer:
            self._context.warn(f"The coordinator did not always answer as it should. First, {self._bad_answer}.")

    def close(self) -> None:
        if self._loop:
            asyncio.run_coroutine_threadsafe(self._hang_up(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._loop = None
        if self._program:
            self._program.stop()

    def _check_alive(self) -> None:
        refused = isinstance(self._trouble, _NobodyThere)
        if self._program:
            self._program.wait(_EXIT_S if refused else 0)
            self._program.check()
        if refused:
            raise DERMSFailure(f"stopped listening at {self._shown_url}.")
        if self._trouble and time.monotonic() - self._heard_at > self._timeout_s:
            raise DERMSFailure(f"took no status for {number(self._timeout_s)} s (derms.timeout): {self._trouble}.")

    # On the devices' thread

    async def _introduce(self, terms: Terms) -> None:
        connector = aiohttp.TCPConnector(limit=_CONNECTIONS)
        self._session = aiohttp.ClientSession(
            connector=connector,
            headers={"Content-Type": "application/json"},
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
        )
        deadline = time.monotonic() + self._timeout_s
        while True:
            try:
                await self._post("start", terms.model_dump(), View, deadline)
                return
            except _NoAnswer as cause:
                if self._program:
                    self._program.check()
                if not isinstance(cause, _NobodyThere) or time.monotonic() + 2 * _POLL_S > deadline:
                    within = f"within {number(self._timeout_s)} s (derms.timeout)"
                    raise DERMSFailure(f"did not start at {self._shown_url} {within}: {cause}.") from None
            await asyncio.sleep(_POLL_S)

    async def _send(self, status: Status, messages: Messages) -> None:
        assert self._began is not None
        self._telling = self._spawn(self._tell(status))
        dues = self._began + (messages["time"] - self._start_time) / self._pace
        for due, message in zip(dues.tolist(), messages.tolist(), strict=True):
            if (early_s := due - time.monotonic()) > 0:
                await asyncio.sleep(early_s)
            self._spawn(self._call(due, *message))

    async def _tell(self, status: Status) -> None:
        try:
            self._view = await self._post("status", status.model_dump(), View, time.monotonic() + self._timeout_s)
            self._heard_at, self._trouble = time.monotonic(), None
        except _NoAnswer as cause:
            self._view, self._trouble = View(), cause

    async def _hear_out(self) -> None:
        """Only the last status tells whether the coordinator hung in the last `timeout` of the run."""
        if self._telling:
            await self._telling

    async def _call(self, due: float, moment: float, device: int, count: int, kind: int, p_w: float) -> None:
        """The wait counts from when the call was due, so that a late start hides nothing."""
        body = {"time": moment, "device": device, "number": count, "kind": KINDS[kind], "p_w": p_w}
        late_s = time.monotonic() - due
        try:
            accepted = (await self._post("message", body, Answer, due + self._answer_timeout_s)).accepted
            wait_s = time.monotonic() - due
        except _NoAnswer:
            accepted, wait_s = False, np.inf
        if kind == REQUEST:
            self._results.append((moment + wait_s * self._pace, device, count, accepted, late_s, wait_s))

    async def _post(self, route: str, body: dict[str, Any], form: type[B], deadline: float) -> B:
        sent = orjson.dumps(body)
        try:
            status, text = await self._ask(route, sent, deadline)
        except _NoAnswer as silence:
            self._log(route, sent, f"none: {silence}", b"", "unanswered")
            raise
        with suppress(ValidationError):
            if status == 200:
                answer = form.model_validate_json(text, strict=True)
                self._log(route, sent, "200", text, "poll" if route == "status" else "write")
                return answer
        self._log(route, sent, str(status), text, "refused")
        cause = f"POST /v1/{route} got the status {status} and {quote(text[:200].decode(errors='replace'))}"
        self._bad_answer = self._bad_answer or cause
        raise _NoAnswer(cause)

    def _log(
        self, route: str, sent: bytes, answer: str, got: bytes, kind: Literal["poll", "write", "refused", "unanswered"]
    ) -> None:
        self._context.log_exchange(
            self._peer, f"POST /v1/{route}", answer, request_body=sent, answer_body=got, kind=kind, protocol="pem"
        )

    async def _ask(self, route: str, body: bytes, deadline: float) -> tuple[int, bytes]:
        try:
            async with asyncio.timeout(deadline - time.monotonic()):
                try:
                    return await self._fetch(route, body)
                except (aiohttp.ServerDisconnectedError, ConnectionResetError):  # it may have closed an idle connection
                    return await self._fetch(route, body)
        except TimeoutError:
            raise _NoAnswer(f"POST /v1/{route} had no answer") from None
        except aiohttp.ClientConnectorError:
            raise _NobodyThere("nothing listens there") from None
        except (aiohttp.ClientError, OSError) as error:
            raise _NoAnswer(f"POST /v1/{route} failed with {type(error).__name__}") from None

    async def _fetch(self, route: str, body: bytes) -> tuple[int, bytes]:
        assert self._session
        url = f"{self._url}/v1/{route}"
        async with self._session.post(url, data=body, allow_redirects=False) as response:
            return response.status, await response.read()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)  # the loop itself holds a task only weakly
        task.add_done_callback(self._tasks.discard)
        return task

    async def _hang_up(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        if self._session:
            await self._session.close()
