"""The page's HTML, from the macros of pieces.html.jinja, which build on those of the report."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from jinja2 import Template

from me.report.page import template

HERE = Path(__file__).parent


class Piece(NamedTuple):
    """What one place in the page shows. A page that has its `digest` is not sent it again."""

    digest: str
    json: orjson.Fragment


@cache
def templates(name: str) -> Template:
    return template(HERE / name, thousands="{:,}".format)


def html(macro: str, /, *arguments: Any, **keys: Any) -> str:
    return str(getattr(templates("pieces.html.jinja").module, macro)(*arguments, **keys))


def piece(text: str, figures: dict[str, Any] | None = None) -> Piece:
    content = orjson.dumps({"html": text, "figures": figures or {}}, option=orjson.OPT_SERIALIZE_NUMPY)
    return Piece(hashlib.sha256(content).hexdigest()[:12], orjson.Fragment(content))
