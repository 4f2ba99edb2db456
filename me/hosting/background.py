"""An event loop on a thread of its own, for a client, or a server that `HTTPServer` cannot be."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, asynccontextmanager


class Background:
    """Enters `serving` on a thread of its own, and stays within it until `stop`."""

    def __init__(self, name: str, serving: Callable[[], AsyncIterator[None]]) -> None:
        self._stopping: Future[None] = Future()
        started: Future[None] = Future()
        work = self._serve(asynccontextmanager(serving)(), started)
        self._thread = threading.Thread(target=asyncio.run, args=(work,), name=name, daemon=True)
        self._thread.start()
        started.result()

    def stop(self) -> None:
        if not self._stopping.done():
            self._stopping.set_result(None)
        self._thread.join()

    async def _serve(self, serving: AbstractAsyncContextManager[None], started: Future[None]) -> None:
        try:
            async with serving:
                started.set_result(None)
                await asyncio.wrap_future(self._stopping)
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)
