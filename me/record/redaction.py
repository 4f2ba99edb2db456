"""Takes tokens, passwords, private keys and PINs out of text that a peer has sent."""

import html
import json
import os
import re
from urllib.parse import quote, quote_plus

HIDDEN = "[hidden]"

_VARIABLES = ("ME_TOKEN", "GRIDAPPSD_PASSWORD")
_SHORTEST = 4  # a shorter secret would be given away by the gaps that it leaves in other words
_ENDINGS = ("token", "password", "passwd", "passphrase", "secret", "authorization", "cookie", "credential")
_WORDS = ("pin", "key", "pass", "pwd", "auth")
# One of the endings, or a word that stands alone, after a mark, or as the last part of a name in camel case.
_NAME = (
    rf"(?:(?:{'|'.join(_ENDINGS)}|apikey|privatekey)s?"
    rf"|(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))(?:{'|'.join(_WORDS)}))"
)
# A value may lack its end, since the text may have been cut.
_QUOTED = r""" \\"(?:[^\\]|\\[^"])*+(?:\\"|\\)? | "(?:[^"\\]|\\.?)*+"? | '[^']*+'? | \[[^\]]*+\]? | \{[^}]*+\}? """
_NAMED = [  # the first group of each pattern is kept
    rf"""(<[\w:.-]{{0,60}}?{_NAME}(?:\s[^<>]{{0,300}})?(?<!/)>) (?:<!\[CDATA\[.*?(?:\]\]>|\Z)|[^<])++""",
    rf"""({_NAME}\\?["']\s{{0,20}}:\s*+) (?:{_QUOTED}|[^\s,}}\]]++)""",
    rf"""({_NAME}[ ]?=[ ]?) (?:{_QUOTED}|[^\s&"<>]++)""",
    rf"""({_NAME}:[ ]) (?:{_QUOTED}|[^\r\n"`<]++)""",
]
_UNNAMED = {  # by what the text must have
    "private key": r"(-----BEGIN[A-Z ]{0,30}PRIVATE[ ]KEY-----) .*? (?=-----END|\Z)",
    "@": r"(://) [^/\s\"<>]{1,500} (?=@)",
    "bearer": r"(\bbearer(?:[ +]|%20)) [\w.~+/=%-]++",
}
_STEMS = (*_WORDS, *(ending for ending in _ENDINGS if not ending.startswith(_WORDS)))  # each name has one
_FLAGS = re.IGNORECASE | re.DOTALL | re.VERBOSE


class Redaction:
    """Hides the secrets that ME knows wherever they stand, and any other by the name or the form that it has."""

    def __init__(self) -> None:
        self._known: tuple[str, ...] = ()
        for variable in _VARIABLES:
            self.add(os.environ.get(variable))

    def add(self, secret: str | None) -> None:
        if secret and len(secret) >= _SHORTEST:
            raw = os.fsencode(secret)
            in_urls = quote(raw), quote(raw, safe=""), quote_plus(raw)
            in_bodies = html.escape(secret), html.escape(secret, quote=False), json.dumps(secret)[1:-1]
            forms = {secret, secret.lower(), *in_urls, *in_bodies}  # ME puts names in lower case
            self._known = tuple(sorted({*self._known, *forms}, key=len, reverse=True))

    def __call__(self, text: str, is_cut: bool = False) -> str:
        for secret in self._known:
            text = text.replace(secret, HIDDEN)
        if is_cut:
            text = self._without_a_beginning(text)
        lower = text.lower()  # a plain search is far quicker than the patterns, and mostly finds nothing
        patterns = [pattern for sign, pattern in _UNNAMED.items() if sign in lower]
        if (":" in text or "=" in text or "<" in text) and any(stem in lower for stem in _STEMS):
            patterns += _NAMED
        for pattern in patterns:
            text = re.sub(pattern, rf"\1{HIDDEN}", text, flags=_FLAGS)
        return text

    def _without_a_beginning(self, text: str) -> str:
        """A cut may fall within a secret."""
        for secret in self._known:
            start = text.find(secret[:_SHORTEST], max(len(text) - len(secret), 0))
            while start >= 0:
                if secret.startswith(text[start:]):
                    return text[:start] + HIDDEN
                start = text.find(secret[:_SHORTEST], start + 1)
        return text
