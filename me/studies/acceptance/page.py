"""The suite's `report.html`: the scorecard, which opens offline and has no script."""

import shlex
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from me.files.text import write_atomically
from me.phrases import number
from me.record.folder import DERMS_LOG, REPORT, SUMMARY
from me.report.page import template
from me.studies.acceptance.folder import OUTPUT
from me.studies.acceptance.scorecard import Result, Scorecard

_HERE = Path(__file__).parent
_LINKED = {"report": REPORT, DERMS_LOG: DERMS_LOG, OUTPUT: OUTPUT}


def write_page(scorecard: Scorecard) -> None:
    def links(result: Result) -> dict[str, str]:
        """A run whose process died has no report, and one that passed needs no logs."""
        folder = scorecard.link(result)
        names = {"report": REPORT} if result.passed else _LINKED
        paths = {text: f"{folder}/{name}" for text, name in names.items() if folder}
        return {text: path for text, path in paths.items() if _has_content(scorecard.folder / path)}

    page = template(_HERE / "scorecard.html.jinja", links=links, setting=_setting).render(
        scorecard=scorecard,
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        version=version("modeling-environment"),
        summary_file=SUMMARY,
    )
    write_atomically(scorecard.folder / REPORT, page.encode())


def _has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def _setting(value: Any, key: str) -> str:
    if key == "command" and isinstance(value, list):
        return shlex.join(map(str, value))
    if key == "timeout" and isinstance(value, float):
        return f"{number(value)} s"
    if isinstance(value, dict | list | bool):
        return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=2**20)[1:-2]
    return "null" if value is None else str(value)
