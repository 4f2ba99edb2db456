"""The requests of one certificate to its server, and what ME finds wrong with the answers."""

import asyncio
import re
import ssl
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import aiohttp
from pydantic import BaseModel
from yarl import URL

from me.hosting.tls import handshake_failure
from me.phrases import one_line, quote
from me.protocols.ieee2030_5.client.failures import LATER, TOO_MANY_REQUESTS, Failed, Failures, Unreachable
from me.protocols.ieee2030_5.exchanges import answer_line, kind_of
from me.protocols.ieee2030_5.messages import CSIP_AUS, MEDIA_TYPE, Fields, Unreadable, received, write
from me.protocols.protocol import ProtocolContext
from me.record.messages import Kind

MOST_BYTES = 4 * 2**20
_PAGE, _MOST_ITEMS, _MOST_REDIRECTS, _MOST_KEPT = 100, 100_000, 3, 20_000
_MOVED = (301, 302, 307, 308)
_HINTS = {
    "CERTIFICATE_VERIFY_FAILED": " The server's certificate must descend from ca.crt, and come with any intermediates.",
    "TLSV1_ALERT_UNKNOWN_CA": " The server must trust ca.crt, and the client's file have any intermediates appended.",
}
_NOBODY = "nothing listens there."
_NO_HANDSHAKE = " If the server lacks the standard's cipher, set allow_gcm: true. It must also trust ca.crt."


class Listing(NamedTuple):
    """All pages of a list."""

    items: list[Any]
    poll_s: int | None
    is_whole: bool  # False if it changed between its pages, or gave fewer items than it has


class _Reply(NamedTuple):
    url: URL
    status: int
    headers: Mapping[str, str]
    body: bytes


class Connection:
    """It goes only to the host and port of `url`, whatever a link or a redirect names."""

    def __init__(
        self,
        http: aiohttp.ClientSession,
        tls: ssl.SSLContext,
        url: URL,
        name: str,
        at_once: int,
        timeout_s: float,
        context: ProtocolContext,
        came_back: Callable[[], None],
        look_up: Callable[[], None],
    ) -> None:
        self._http, self._tls, self.url, self.name, self._timeout_s = http, tls, url, name, timeout_s
        self._context, self._came_back, self._turns = context, came_back, asyncio.Semaphore(at_once)
        self._kept: dict[URL, tuple[bytes, Any]] = {}  # most polls get the same as the last
        self._urls: dict[tuple[str, int | None], URL] = {}
        self._server, self._was_gone = f"{url.host}:{url.port}", False
        self.failures = Failures(name, context, look_up)
        self.csip_aus: str | None = None  # its namespace, if the server has declared one
        self.has_answered = False
        self.found_nobody = False  # at its last failure to connect
        self.trouble: str | None = None  # why it is out of contact

    async def get(self, href: str, model: type[BaseModel], start: int | None = None) -> Any:
        """None if there is nothing at that address yet."""
        reply = await self._request("GET", self._resolved(href, start), None, may_fail=False)
        if reply.status == 204:
            return None
        if reply.url not in self._kept or self._kept[reply.url][0] != reply.body:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            self._kept[reply.url] = reply.body, self._read(reply, model)
        if not isinstance(found := self._kept[reply.url][1], model):
            self._read(reply, model)
        return found

    async def listing(self, href: str, model: type[BaseModel], name: str) -> Listing:
        """A server may give fewer items than were asked for, or ignore the query."""
        items: dict[Any, Any] = {}
        start, lengths, first = 0, set(), None
        while page := await self.get(href, model, start):
            first = first or page
            known, shown = len(items), getattr(page, name)
            items |= {getattr(each, "m_rid", None) or each.href or repr(each): each for each in shown}
            start, poll_s = start + len(shown), getattr(page, "poll_rate", None)
            lengths.add(page.all or 0)
            if start >= min(page.all or 0, _MOST_ITEMS) or len(items) == known:
                is_whole = len(lengths) == 1 and len(items) >= max(lengths)
                has_moved = is_whole and page is not first and await self.get(href, model, 0) is not first
                return Listing(list(items.values()), poll_s, is_whole and not has_moved)
        return Listing(list(items.values()), None, not items)

    async def send(
        self, method: str, href: str, model: type[BaseModel], fields: Fields, may_fail: bool = False
    ) -> str | None:
        """The Location of the answer. With `may_fail`, a refusal is no finding."""
        body = write(model, fields, self.csip_aus or CSIP_AUS)
        reply = await self._request(method, self._resolved(href), body, may_fail)
        location = reply.headers.get("Location")
        return location and str(self._resolved(location, base=reply.url))

    def _resolved(self, href: str, start: int | None = None, base: URL | None = None) -> URL:
        if base is None and (known := self._urls.get((href, start))):
            return known
        try:
            url = (base or self.url).join(URL(href or ""))
            is_here = bool(href) and (url.scheme, url.host, url.port) == ("https", self.url.host, self.url.port)
        except ValueError:
            is_here = False
        if not is_here or url.user or url.password:
            finding = f"The server gave {self.name} the link {quote(href)}, which is not on {self.url.origin()}."
            self._context.judge("requests", self.name, f"{finding} It is not followed.")
            raise Failed
        url = url if start is None else url.update_query(s=start, l=_PAGE)
        if base is None and len(self._urls) < _MOST_KEPT:
            self._urls[href, start] = url
        return url

    async def _request(self, method: str, url: URL, body: bytes | None, may_fail: bool) -> _Reply:
        reply = await self._exchange(method, url, body)
        if reply.status == TOO_MANY_REQUESTS and self._context.pace:  # or a chain of links might never be walked whole
            await asyncio.sleep(min(_wait_s(reply) or 1, self._timeout_s))
            reply = await self._exchange(method, url, body)
        for _ in range(_MOST_REDIRECTS):
            if reply.status in _MOVED:
                moved = self._resolved(reply.headers.get("Location", ""), base=reply.url)
                reply = await self._exchange(method, moved if moved.query else moved.with_query(url.query), body)
        if reply.status in LATER and not self.has_answered:
            raise self._away(f"it answers {reply.status}.", is_whole=True)
        if self.trouble and self.has_answered:
            self._context.event("contact", self.name, f"{self.name} is in contact with its server again.")
            if self._was_gone:
                self._came_back()
        self.trouble, self.has_answered, self._was_gone = None, True, False
        if reply.status < 300:
            self.failures.succeeded(url)
            return reply
        said = f"The server answered {method} {quote(url.path)} of {self.name} with {reply.status}."
        self.failures.failed(url, reply.status, said, may_fail, is_link=url != self.url)
        raise Failed(reply.status, _wait_s(reply))

    async def _exchange(self, method: str, url: URL, body: bytes | None, is_retry: bool = False) -> _Reply:
        headers = {"Accept": MEDIA_TYPE} | ({"Content-Type": MEDIA_TYPE} if body else {})
        keys: dict[str, Any] = {"data": body, "headers": headers, "ssl": self._tls, "allow_redirects": False}
        try:
            async with self._turns, asyncio.timeout(self._timeout_s), self._http.request(method, url, **keys) as answer:
                content = bytearray()
                async for chunk in answer.content.iter_any():
                    content += chunk
                    if len(content) > MOST_BYTES:
                        cause = f"is larger than {MOST_BYTES:,} bytes"
                        self._context.judge("schema", self.name, f"The server's {quote(url.path)} {cause}.")
                        self._log(method, url, body, f"{answer.status}, which {cause}", "refused", bytes(content))
                        raise Failed
                reply = _Reply(url, answer.status, answer.headers, bytes(content))
                line = answer_line(reply.status, reply.headers.get("Location"))
                self._log(method, url, body, line, kind_of(method, body or b"", reply.status, reply.body), reply.body)
                return reply
        except TimeoutError:
            cause = f"had no answer within {self._timeout_s:g} s"
        except aiohttp.ClientConnectorError as error:
            cause = _cause(error)
            self.found_nobody = cause == _NOBODY
            self._log(method, url, body, f"none: {cause}", "unanswered")
            raise self._away(cause, is_whole=True) from None
        except (aiohttp.ClientError, OSError) as error:
            if not is_retry:  # a server may close an idle connection just as it is used again
                return await self._exchange(method, url, body, is_retry=True)
            cause = f"had no whole answer: {one_line(str(error) or type(error).__name__)[:200].rstrip('.')}"
        self._log(method, url, body, f"none: it {cause}", "unanswered")
        self.failures.failed(url, None, said := f"{method} {quote(url.path)} of {self.name} {cause}.")
        raise self._away(said, is_whole=False)

    def _log(self, method: str, url: URL, sent: bytes | None, answer: str, kind: Kind, got: bytes = b"") -> None:
        request = f"{method} {url.raw_path_qs} ({self.name})"
        self._context.log_exchange(self._server, request, answer, request_body=sent or b"", answer_body=got, kind=kind)

    def _away(self, cause: str, is_whole: bool) -> Unreachable:
        if self.has_answered and not self.trouble:
            self._context.event("no_contact", self.name, f"{self.name} has lost contact with its server: {cause}")
        if cause != _NOBODY or not self.trouble:  # any other cause says more
            self.trouble = cause
        self._was_gone |= is_whole
        return Unreachable(is_whole)

    def _read(self, reply: _Reply, model: type[BaseModel]) -> Any:
        """What breaks the schema is a finding, and is still used as far as it can be read."""
        about = f"The server's {quote(reply.url.path)}"
        try:
            message = received(reply.body)
            found = message.read(model)
        except Unreadable as error:
            self._context.judge("schema", self.name, f"{about} {error}.")
            raise Failed from None
        self.csip_aus = self.csip_aus or message.csip_aus
        finding = message.breach and f"{about} breaks the schema: {message.breach}."
        if (media_type := reply.headers.get("Content-Type", "").partition(";")[0].strip().lower()) != MEDIA_TYPE:
            finding = finding or f"{about} has the Content-Type {quote(media_type)}, and not {MEDIA_TYPE}."
        self._context.judge("schema", self.name, finding)
        return found


def _wait_s(reply: _Reply) -> int:
    seconds = re.fullmatch("[0-9]{1,4}", reply.headers.get("Retry-After", ""))
    return int(seconds[0]) if seconds else 0


def _cause(error: aiohttp.ClientConnectorError) -> str:
    cause = getattr(error, "certificate_error", None) or error.os_error
    if isinstance(cause, ssl.SSLError):
        reason, words = handshake_failure(cause)
        return f"the TLS handshake failed: {words}.{_HINTS.get(reason, _NO_HANDSHAKE)}"
    if isinstance(cause, ConnectionResetError):
        return f"the server hung up during the TLS handshake.{_NO_HANDSHAKE}"
    return _NOBODY if isinstance(cause, ConnectionRefusedError) else f"{one_line(str(cause))[:200]}."
