"""A run's verdicts in words, from its summary: for a failed test, and for a notebook."""

from collections.abc import Iterable, Mapping
from datetime import tzinfo
from html import escape
from pathlib import Path
from typing import Any

from me.clock import UNIX_TIME_ABOVE
from me.phrases import iso, one_line, some
from me.record.folder import DERMS_LOG, REPORT

_LONGEST_FIGURE = 200  # characters
_COLOURS = {"passed": "#00795a", "failed": "#b8400a", "error": "#b8400a"}
_CELL = '<td style="text-align:left;vertical-align:top">{}</td>'


def figure_text(name: str, value: Any, zone: tzinfo) -> str:
    is_time = name == "failed_at" or name.endswith("_time")
    if is_time and isinstance(value, int | float) and UNIX_TIME_ABOVE < value < 100 * UNIX_TIME_ABOVE:
        return iso(value, zone)
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{round(value, 6) + 0:,.5g}"
    if type(value) is int:
        return f"{value:,}"
    text = ", ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)
    return one_line(text[:_LONGEST_FIGURE]) + "…" * (len(text) > _LONGEST_FIGURE) or "–"


def telling_figures(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that only say which verdict it is, or that are data for a chart."""
    hidden = ("type", "service", "band") if figures.get("type") == "feeder_head" else ("type", "service")
    return {name: value for name, value in figures.items() if name not in hidden}


def why_no_verdict(summary: Mapping[str, Any]) -> str:
    """Empty for a run that has ended and was judged."""
    status = summary["status"]
    if status == "running":
        return "The run has not ended, or was killed, so it has no verdict."
    if status not in ("passed", "failed"):
        return one_line(f"The run did not finish, so it has no verdict: {summary.get('error') or status}")
    return "" if summary["checks"] else "Nothing was judged, since the scenario has no checks. Add `checks`."


def failure_text(checks: Iterable[Mapping[str, Any]], zone: tzinfo) -> list[str]:
    """For each verdict, a line with its whole reason and a line with its figures."""
    lines = []
    for check in checks:
        lines.append(one_line(f"{check['name']}: {check['reason']}"))
        if figures := _figures(check, zone):
            lines.append(f"    {figures}")
    return lines


def where_to_look(folder: Path) -> list[str]:
    files = {"Run folder": folder, "Report": folder / REPORT, "The DERMS's output": folder / DERMS_LOG}
    return [one_line(f"{name}: {path}") for name, path in files.items() if path.exists()]


def verdicts_html(summary: Mapping[str, Any], folder: Path, zone: tzinfo) -> str:
    """It has no script and no style sheet, which a notebook may strip."""
    lacking = why_no_verdict(summary)
    status = "not judged" if lacking and summary["status"] == "passed" else summary["status"]
    rows = []
    for check in sorted(summary["checks"], key=lambda each: each["passed"]):
        reason = _text(check["reason"])
        if figures := _figures(check, zone):
            reason += f"<details><summary>Figures</summary>{_text(figures)}</details>"
        cells = _badge("passed" if check["passed"] else "failed"), _text(check["name"]), reason
        rows.append(f"<tr>{''.join(map(_CELL.format, cells))}</tr>")
    notes = [lacking] * bool(lacking) + [f"Warning: {some(summary['warnings'], 3)}"] * bool(summary["warnings"])
    return (
        # The classes keep a notebook from reading a name with $ signs as a formula.
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{_badge(status)} <b>{_text(summary["name"])}</b></p>'
        + f"<table>{''.join(rows)}</table>" * bool(rows)
        + "".join(f"<p>{_text(note)}</p>" for note in [*notes, *where_to_look(folder)])
        + "</div>"
    )


def _figures(check: Mapping[str, Any], zone: tzinfo) -> str:
    figures = telling_figures(check.get("figures", {})).items()
    return "; ".join(f"{one_line(name)} = {figure_text(name, value, zone)}" for name, value in figures)


def _text(text: str) -> str:
    return escape(one_line(text))


def _badge(status: str) -> str:
    style = f"color:#fff;background:{_COLOURS.get(status, '#666')};padding:0 0.5em;border-radius:4px;white-space:nowrap"
    return f'<b style="{style}">{_text(status.upper())}</b>'
