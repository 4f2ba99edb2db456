"""A DERMS that knows nothing of ME, and comes in by its protocols alone."""

import logging
import threading
import time
from dataclasses import dataclass

from me.derms.files import FilesDERMS
from me.errors import DERMSFailure
from me.files.settings import Command, PositiveDuration
from me.phrases import number

_POLL_S = 0.05  # how soon a program's crash is noticed


@dataclass
class ExternalDERMS(FilesDERMS):
    """The way to a DERMS that speaks only field protocols.

    The run begins `warm_up` after its first request. It may then be silent for as long as it likes.
    """

    command: Command | None = None  # type: ignore[assignment]
    timeout: PositiveDuration = 30.0

    def __post_init__(self) -> None:
        self._heard = threading.Event()

    def hear(self) -> None:
        self._heard.set()

    def _wait_for_derms(self) -> None:
        if not self._program:
            logging.getLogger("me").info("Waiting up to %s s for the DERMS", number(self.timeout))
        deadline = time.monotonic() + self.timeout
        while not self._heard.wait(_POLL_S):
            if self._program:
                self._program.check()
            if time.monotonic() > deadline:
                raise DERMSFailure(f"never connected by a protocol within {number(self.timeout)} s (derms.timeout).")
        super()._wait_for_derms()
