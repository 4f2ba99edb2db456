"""Decides which exchanges the table `messages` keeps, and how much of each."""

import codecs
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from me.phrases import one_line, printable
from me.record.peers import Peers
from me.record.redaction import Redaction

Kind = Literal["poll", "write", "refused", "unanswered"]

MOST_BODY_BYTES = 8000
ALLOWANCE = 8_000_000  # characters, for each protocol and each of its three shares
SHARES: dict[Kind, str] = {"poll": "polls", "write": "writes", "refused": "failures", "unanswered": "failures"}

_MOST_LINE = 500  # characters of a peer's name, a request line or an answer
_ROW_COST = 100  # beyond its text, so that short rows are bounded in number too
_MOST_REQUESTS = 100_000  # whose last exchange is remembered
_GZIP = b"\x1f\x8b"


@dataclass(slots=True)
class Exchange:
    """A request and its answer. Where a body is only the beginning, `*_rest` counts the bytes that followed."""

    peer: str
    request: str
    answer: str = ""
    request_body: bytes | str = b""
    answer_body: bytes | str = b""
    kind: Kind = "poll"
    request_rest: int = 0
    answer_rest: int = 0

    def cut(self, most: int) -> None:
        if (rest := len(self.request_body) - most) > 0:
            self.request_body, self.request_rest = self.request_body[:most], self.request_rest + rest
        if (rest := len(self.answer_body) - most) > 0:
            self.answer_body, self.answer_rest = self.answer_body[:most], self.answer_rest + rest


class MessageLog:
    """The rows of `messages` and `peers`, until they are written. Any thread may add to it."""

    def __init__(self, start_time: float, redaction: Redaction, event: Callable[[str, str, str], None]) -> None:
        self._start_time, self._redaction, self._event = start_time, redaction, event
        self._time = start_time  # of the latest exchange
        self._lock = threading.Lock()
        self._rows: list[tuple[Any, ...]] = []
        self._peers = Peers(self._line)
        self._last: dict[int, int] = {}  # hashes: of the last exchange that was kept, by that of its request
        self._spent: Counter[tuple[str, str]] = Counter()  # by protocol and share
        self._capped: set[tuple[str, str]] = set()
        self._is_closed = False

    def add(self, protocol: str, time: float, end_time: float, exchange: Exchange) -> None:
        """Half of an allowance is there from the start, and the rest comes evenly until `end_time`."""
        exchange.cut(MOST_BODY_BYTES)
        peer, share = exchange.peer[: _MOST_LINE + 1], (protocol, SHARES[exchange.kind])
        request = hash((protocol, peer, exchange.request))
        bodies = exchange.request_body, exchange.request_rest, exchange.answer_body, exchange.answer_rest
        content = hash((exchange.answer, bodies))
        with self._lock:
            if self._is_closed:
                return
            self._time = time = max(time, self._time)
            if exchange.kind != "unanswered":
                self._peers.count(time, protocol, peer)
            if self._last.get(request) == content:
                return
            progress = min((time - self._start_time) / (end_time - self._start_time), 1)
            if self._spent[share] >= ALLOWANCE * (1 + progress) / 2:
                self._last.pop(request, None)
                self._tell_of_cap(share)
                return
            if len(self._last) >= _MOST_REQUESTS:
                self._last.clear()
            self._last[request] = content
            texts = (
                self._line(peer),
                self._line(exchange.request),
                self._body(exchange.request_body, exchange.request_rest),
                self._line(exchange.answer),
                self._body(exchange.answer_body, exchange.answer_rest),
            )
            self._spent[share] += _ROW_COST + sum(map(len, texts))
            self._rows.append((time, protocol, *texts))

    def take_messages(self) -> list[tuple[Any, ...]]:
        with self._lock:
            rows, self._rows = self._rows, []
        return rows

    def take_peers(self, time: float) -> list[tuple[Any, ...]]:
        with self._lock:
            return list(self._peers.take(time))

    def close(self) -> None:
        """Before the last rows are taken."""
        with self._lock:
            self._is_closed = True
            self._peers.flush()

    def _tell_of_cap(self, share: tuple[str, str]) -> None:
        if share not in self._capped:
            self._capped.add(share)
            protocol, name = share
            said = f"The messages table has reached its cap for {name} by {protocol}, and from now on keeps only some."
            self._event("capped", protocol, said)

    def _line(self, text: str) -> str:
        is_cut = len(text) > _MOST_LINE
        text = self._redaction(text[:_MOST_LINE], is_cut)
        return (text if text.isprintable() else one_line(text)) + "…" * is_cut

    def _body(self, body: bytes | str, rest: int) -> str:
        if not (body or rest):
            return ""
        size = f"{len(body) + rest:,} {'characters' if isinstance(body, str) else 'bytes'}"
        if isinstance(body, bytes):
            if body.startswith(_GZIP):  # a secret in it could not be seen
                return f"[{size}, packed with gzip]"
            is_utf_16 = body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            body = body.decode("utf-16" if is_utf_16 else "utf-8", "backslashreplace")
        text = self._redaction(body.replace("\r\n", "\n"), bool(rest))
        text = text if text.isprintable() else printable(text)
        return f"{text}… [cut from {size}]" if rest else text
