"""A STOMP connection whose every wait has a deadline, and whose loss raises."""

import itertools
import json
import logging
import socket
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import stomp
from stomp.exception import StompException

from me.errors import InputError, MEError
from me.phrases import number, quote

CONNECT_S = 10.0

_log = logging.getLogger("stomp.py")
_log.addHandler(logging.NullHandler())  # what it would print is raised here
# At level DEBUG it logs whole frames, and so the password.
_log.addFilter(lambda record: not str(record.msg).startswith(("sending frame", "received frame")))


class LoginRefused(InputError):
    """The error raised when GridAPPS-D refuses the user name or the password."""


class BrokerError(MEError):
    """The error raised when the message broker rejects a frame. The connection may still be open."""


class Frame(NamedTuple):
    """One message of STOMP, the protocol of the platform's message broker."""

    command: str
    headers: dict[str, str]
    body: str

    def json(self) -> Any:
        """None if the body is not JSON."""
        with suppress(ValueError, RecursionError):
            return json.loads(self.body)


class _Listener:
    """The callbacks for stomp.py, which queue each frame that arrives.

    They run on stomp.py's thread, and so do nothing else.
    """

    def __init__(self, frames: SimpleQueue[Frame]) -> None:
        self._frames = frames

    def on_message(self, frame: Any) -> None:
        self._frames.put(Frame(frame.cmd, frame.headers, (frame.body or b"").decode(errors="replace")))

    on_connected = on_receipt = on_error = on_message

    def on_disconnected(self) -> None:
        self._frames.put(Frame("LOST", {}, ""))


class Connection:
    """A STOMP connection to the platform's message broker.

    Any thread may send, but only one may receive.
    """

    def __init__(self, host: str, port: int, user: str, password: str) -> None:
        self.address = f"{host}:{port}"
        self.headers: dict[str, str] = {}  # that go with every message
        self._arrived: SimpleQueue[Frame] = SimpleQueue()
        self._set_aside: deque[Frame] = deque()
        self._ids = map(str, itertools.count())
        # No heart-beats: a broker would drop a process that is busy in a solver. Silence has its own deadlines.
        self._stomp = stomp.Connection12(
            [(host, port)],
            try_loopback_connect=False,
            reconnect_attempts_max=1,
            reconnect_sleep_initial=0,
            timeout=CONNECT_S,
            auto_decode=False,
        )
        self._stomp.set_listener("me", _Listener(self._arrived))
        try:
            self._connect(user, password)
        except BaseException:
            self.close()
            raise

    def _connect(self, user: str, password: str) -> None:
        hint = "Start one with `me platform up` or `me platform serve`, or correct edm.host and edm.port."
        try:
            self._stomp.connect(user, password)
            answer = self._arrived.get(timeout=CONNECT_S)
        except (StompException, OSError, UnicodeError):
            raise MEError(f"No GridAPPS-D broker listens at {self.address}. {hint}") from None
        except Empty:
            answer = Frame("LOST", {}, "")
        if answer.command == "ERROR":  # its text is not shown, since it may repeat the login
            raise self.refusal(user)
        if answer.command != "CONNECTED":
            raise MEError(f"What listens at {self.address} does not answer as a STOMP broker. {hint}")
        with suppress(AttributeError, OSError):  # if it is gone already, the next wait says so
            self._stomp.transport.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

    def refusal(self, user: str) -> LoginRefused:
        return LoginRefused(
            f"GridAPPS-D at {self.address} refused the login of {quote(user)}. "
            "Check edm.user, and put its password in the environment variable GRIDAPPSD_PASSWORD."
        )

    def subscribe(self, destination: str) -> str:
        """Returns the subscription's id, once the broker has it."""
        name = next(self._ids)
        self._transmit(self._stomp.subscribe, destination, name, receipt=name)
        if not self._first(lambda frame: frame.headers.get("receipt-id") == name, CONNECT_S):
            raise MEError(f"The broker at {self.address} has not answered for {number(CONNECT_S)} s. Restart it.")
        return name

    def send(self, destination: str, body: object, reply_to: str | None = None) -> None:
        headers = self.headers | ({"reply-to": reply_to} if reply_to else {})
        text = body if isinstance(body, str) else json.dumps(body, allow_nan=False)
        self._transmit(self._stomp.send, destination, text, headers=headers)

    def ask(self, destination: str, body: object, timeout_s: float, queue: str | None = None) -> Frame | None:
        """The reply, or None if none comes in time. It comes by `queue`, or else by a temporary one."""
        reply_to = queue or f"/temp-queue/response.{uuid.uuid4().hex}"
        name = self.subscribe(f"/queue/{queue}" if queue else reply_to)
        self.send(destination, body, reply_to)
        reply = self._first(lambda frame: frame.headers.get("subscription") == name, timeout_s)
        self._transmit(self._stomp.unsubscribe, name)
        return reply

    def receive(self, timeout_s: float) -> Frame | None:
        return self._set_aside.popleft() if self._set_aside else self._next(timeout_s)

    def flush(self, timeout_s: float) -> None:
        """Wait until the broker has all that was sent, since closing a socket with unread input may discard it."""
        with suppress(MEError):
            self._transmit(self._stomp.disconnect, headers={"receipt": "last"})
            self._first(lambda frame: frame.command == "RECEIPT", timeout_s)

    def close(self) -> None:
        self._stomp.transport.disconnect_socket()

    def _first(self, is_wanted: Callable[[Frame], bool], timeout_s: float) -> Frame | None:
        deadline = time.monotonic() + timeout_s
        while frame := self._next(deadline - time.monotonic()):
            if is_wanted(frame):
                return frame
            self._set_aside.append(frame)
        return None

    def _next(self, timeout_s: float) -> Frame | None:
        try:
            frame = self._arrived.get(timeout=max(timeout_s, 0))
        except Empty:
            return None
        if frame.command == "ERROR":
            cause = frame.headers.get("message", frame.body)
            raise BrokerError(f"The broker at {self.address} reports an error: {cause}")
        if frame.command == "LOST":
            self._arrived.put(frame)
            raise self._lost()
        return frame

    def _transmit(self, method: Callable[..., None], *arguments: str, **headers: object) -> None:
        try:
            method(*arguments, **headers)
        except (StompException, OSError, AttributeError):
            raise self._lost() from None

    def _lost(self) -> MEError:
        return MEError(f"The connection to the broker at {self.address} was lost. `me platform status` tells more.")
