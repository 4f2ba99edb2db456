"""A page that opens offline: it holds its own style, Plotly and the charts' data."""

import base64
import json
import zlib
from collections.abc import Callable
from datetime import tzinfo
from decimal import Decimal
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup

from me.clock import UNIX_TIME_ABOVE
from me.errors import MEError
from me.files.cache import cached
from me.phrases import iso, number, printable
from me.report.compiled import CompiledTemplates

PLOTLY = "plotly.min.js"


def template(path: Path, **filters: Callable[..., Any]) -> Template:
    """One that extends `page.html.jinja`."""
    loader = FileSystemLoader([path.parent, Path(__file__).parent])
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, finalize=_shown)
    templates.bytecode_cache = CompiledTemplates()
    templates.filters |= {"iso": iso, "number": number, "figure": _figure, **filters}
    return templates.get_template(path.name)


def render(page: Template, charts: Any, plotly_beside: bool = False, /, **values: Any) -> bytes:
    """With `plotly_beside` the page is 2 MB smaller, and needs the file PLOTLY in its folder."""
    in_script = Markup(json.dumps(charts, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))
    return page.render(values, charts=in_script, plotly=None if plotly_beside else _packed(plotly_js())).encode()


@cache
def plotly_js() -> str:
    """Read from the package without importing it, which would take longer than drawing the report."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise MEError("The report needs the package plotly. Install ME again.")
    return (Path(spec.origin).parent / "package_data" / PLOTLY).read_text(encoding="utf-8")


@cache
def _packed(script: str) -> Markup:
    """As the page's DecompressionStream reads it. A higher level saves a seventh, in three times as long."""
    text = script.encode()
    return Markup(cached("plotly", zlib.crc32(text), lambda: base64.b64encode(zlib.compress(text, 1))).decode())


def in_full(value: float) -> str:
    """Six digits, or all before the point: 2,280,000. Only what is next to nothing has an exponent."""
    if abs(value) >= 1e5:
        return f"{value:,.0f}"
    return f"{Decimal(f'{value:.6g}'):,f}" if abs(value) >= 1e-6 else f"{value + 0:.3g}"


def _figure(value: Any, name: str, zone: tzinfo) -> str:
    is_time = name == "failed_at" or name.endswith("_time")
    if is_time and isinstance(value, int | float) and UNIX_TIME_ABOVE < value < 100 * UNIX_TIME_ABOVE:
        return iso(value, zone)
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_figure(each, key, zone)}" for key, each in value.items()) or "–"
    if isinstance(value, list):
        return ", ".join(_figure(each, name, zone) for each in value) or "–"
    return "–" if value is None else in_full(value) if type(value) in (int, float) else str(value)


def _shown(value: Any) -> Any:
    return printable(value) if type(value) is str else value
