"""OpenDSS's command language: a line to its arguments and back, and its rule for abbreviations."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^ \t,=!/]|/(?!/))*"""
_ARGUMENT = re.compile(rf"(?!!|//|$)({_TOKEN})[ \t]*(?:(=)[ \t]*({_TOKEN})[ \t]*)?[,=]?[ \t]*")
_INVISIBLE = "\x00-\x08\x0b-\x1f\x7f\u200b-\u200f\u2060"  # control characters, and spaces of no width
_STRAY = re.compile(f"[{_INVISIBLE}]")
_HARMLESS_STRAYS = re.compile(rf"(?<![^ \t])[{_INVISIBLE}]++|(?<![{_INVISIBLE}])[{_INVISIBLE}]++(?=[ \t!]|//|$)")
_NO_BREAK_SPACE = re.compile('("[^"]*")|\xa0')
_NEEDS_QUOTES = re.compile(r"""^$|^["'(\[{]|[ \t,=!]|//""")


class Argument(NamedTuple):
    """One argument of an OpenDSS command, such as kv=4.16."""

    name: str  # empty where the value stands by position
    value: str
    quote: str = ""  # the mark that opened the value, which makes it an array or a sum to OpenDSS


def arguments_of(line: str) -> list[Argument]:
    arguments = []
    line, position = line.strip(), 0
    while match := _ARGUMENT.match(line, position):
        name, value = (match[1], match[3]) if match[2] else ("", match[1])
        quote = value[:1] if value[:1] in _QUOTES else ""
        arguments.append(Argument(_unquoted(name), _unquoted(value), quote))
        position = match.end()
    return arguments


def line_of(arguments: Sequence[Argument]) -> str:
    """The line from which OpenDSS reads exactly these arguments."""
    return " ".join((f"{quoted(name)}=" if name else "") + quoted(value, quote) for name, value, quote in arguments)


def quoted(text: str, quote: str = "") -> str:
    if not quote and not _NEEDS_QUOTES.search(text):
        return text
    for opening in filter(None, (quote, *_QUOTES)):
        if _QUOTES[opening] not in text:
            return f"{opening}{text}{_QUOTES[opening]}"
    raise ValueError("it holds every kind of closing quote")


def bus_of(connection: str) -> str:
    """The bus of a connection such as 645.3.2, in lower case."""
    return connection.lower().partition(".")[0]


def _unquoted(token: str) -> str:
    return token[1:].removesuffix(_QUOTES[token[0]]) if token[:1] in _QUOTES else token


def commands_in(text: str) -> Iterator[tuple[int, list[Argument]]]:
    """The line number and the arguments of each line that is no comment. Stray bytes between words are dropped."""
    in_block_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        if _STRAY.search(line) or "\xa0" in line:
            line = _HARMLESS_STRAYS.sub("", _NO_BREAK_SPACE.sub(lambda match: match[1] or " ", line))
        in_block_comment = in_block_comment or line.lstrip().startswith("/*")
        if in_block_comment:
            in_block_comment = "*/" not in line
        elif (arguments := arguments_of(line)) and any(arguments[0][:2]):
            yield number, arguments


def refuse_strays(arguments: Sequence[Argument]) -> None:
    """One within a word may stand for a character that was lost, or for a space."""
    for name, value, _ in arguments:
        if stray := _STRAY.search(name + value):
            hint = "If the file is UTF-16, save it as UTF-8" if stray[0] == "\0" else "Type the line again"
            raise ValueError(f"a word has the invisible character U+{ord(stray[0]):04X} in it. {hint}")


class Vocabulary:
    """The names of OpenDSS's commands, options or properties, with its rule for abbreviations.

    A word means the name that it equals, or else the first name, in OpenDSS's order, that begins with it.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = [name.lower() for name in names]

    @cached_property
    def _positions(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for position, name in reversed(list(enumerate(self.names))):
            positions.update({name[:length]: position for length in range(1, len(name))})
        return positions | {name: position for position, name in enumerate(self.names)}

    def position(self, word: str) -> int | None:
        return self._positions.get(word.lower())

    def name(self, word: str) -> str | None:
        position = self.position(word)
        return None if position is None else self.names[position]
