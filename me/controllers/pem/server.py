"""The coordinator as a program of its own: `python -m me.controllers.pem.server`, on loopback at the port ME_PORT."""

import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from fastapi import FastAPI, HTTPException

from me.controllers.pem.coordinator import Coordinator
from me.controllers.pem.terms import Answer, Message, Status, Terms, View
from me.devices.packets import KINDS, MESSAGE
from me.errors import InputError
from me.hosting.server import HTTPServer

_NO_FLEET: dict[int | str, dict[str, Any]] = {409: {"description": "No run has begun."}}
_BEYOND = "The body is no JSON, or the macromodel has no solution for its values."


@contextmanager
def _within_the_model() -> Iterator[None]:
    """No bound on each value rules out every fleet that cannot exist."""
    try:
        with np.errstate(all="raise", under="ignore"), warnings.catch_warnings(action="error"):
            yield
    except (ArithmeticError, ValueError, Warning) as error:
        raise HTTPException(400, f"The macromodel has no solution for these values: {error}") from None


def build_app() -> FastAPI:
    """The routes are coroutines, so that one thread runs them all and the coordinator needs no lock."""
    app = FastAPI(title="PEM coordinator", version="1", redoc_url=None, responses={400: {"description": _BEYOND}})
    started: list[Coordinator] = []

    def coordinator() -> Coordinator:
        if not started:
            raise HTTPException(409, "There is no fleet yet. POST /v1/start first.")
        return started[0]

    @app.post("/v1/message", responses=_NO_FLEET | {404: {"description": "There is no such device."}})
    async def message(sent: Message) -> Answer:
        """A device asks for a packet, opts out, or has stopped before its time."""
        if sent.device >= (count := coordinator().terms.count):
            raise HTTPException(404, f"The devices are numbered from 0 to {count - 1}.")
        row = sent.time, sent.device, sent.number, KINDS.index(sent.kind), sent.p_w
        return Answer(accepted=bool(coordinator().decide(np.array([row], MESSAGE))[0]))

    @app.post("/v1/status", responses=_NO_FLEET)
    async def status(sent: Status) -> View:
        """A step begins."""
        with _within_the_model():
            return coordinator().update(sent)

    @app.post("/v1/start")
    async def start(terms: Terms) -> View:
        """A run begins. The one before is forgotten."""
        with _within_the_model():
            started[:] = [Coordinator(terms)]
        return View()

    return app


if __name__ == "__main__":
    if not os.environ.get("ME_PORT", "").isdecimal():
        sys.exit("Put the port to listen on in the environment variable ME_PORT.")
    try:
        server = HTTPServer("ME_PORT", port=int(os.environ["ME_PORT"]))
    except InputError as error:
        sys.exit(str(error))
    gc.freeze()  # or each full collection would walk through all that has been imported, while requests wait
    with suppress(KeyboardInterrupt):
        server.run(build_app())
