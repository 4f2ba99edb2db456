"""What keeps other sites from the page, beyond the checks of the host and the origin that every server of ME makes."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Plotly sets styles from its script, and draws its "download" through a blob.
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
_POLICY += "img-src data: blob:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class ReadOnly:
    """An ASGI app that lets through only a GET from the page itself, from the address bar or from a program."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (_refusal(scope) or self._app)(scope, receive, send_with_headers)


def _refusal(scope: Scope) -> Response | None:
    """Another site's image, script, frame or link has no Origin. A port of this machine is another site too."""
    headers = Headers(scope=scope)
    own = f"http://{headers.get('host')}/"
    site, referrer = headers.get("sec-fetch-site", "none"), headers.get("referer", own)
    if site not in ("none", "same-origin") or not referrer.startswith(own):
        return PlainTextResponse("This page is not shown to other sites. Paste its address into the address bar.", 403)
    if scope["method"] != "GET":
        return PlainTextResponse("This page is read-only.", 405, {"Allow": "GET"})
    return None
