"""A sweep's table of runs, its table of limits, and its summary."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from me.files.table import spreadsheet_text
from me.files.text import write_atomically
from me.phrases import printable
from me.record.folder import FORMAT_VERSION, SUMMARY, write_json
from me.studies.outcome import Limit, Outcome, Row
from me.studies.request import Request, Values, number_of, text_of

Columns = dict[str, list[Any]]


def write_tables(outcome: Outcome) -> None:
    request, rows, folder = outcome.request, outcome.rows, outcome.folder
    columns = _key_columns(request, request.keys, [row.values for row in rows])
    columns |= {
        "seed": [row.seed for row in rows],
        "status": [row.status for row in rows],
        "passed": [None if row.status == "error" else row.status == "passed" for row in rows],
        "reason": [row.reason for row in rows],
        "warnings": [len(row.warnings) for row in rows],
        "run": [outcome.link(row) for row in rows],
    }
    columns |= {name: cells for name, cells in figure_columns(rows).items() if name not in columns}
    _write_csv(folder / "table.csv", columns)
    parquet = io.BytesIO()
    pq.write_table(pa.table({printable(name): _array(cells) for name, cells in columns.items()}), parquet)
    write_atomically(folder / "table.parquet", parquet.getvalue())

    limits = [_limit(outcome, limit) for limit in outcome.limits]
    if request.find:
        columns = _key_columns(request, list(request.vary), [limit.values for limit in outcome.limits])
        names = ("limit", "fails_at", "outcome", "reason")
        _write_csv(folder / "limits.csv", columns | {name: [limit[name] for limit in limits] for name in names})
    write_json(folder / SUMMARY, _summary(outcome, limits), indent=2)


def figure_columns(rows: Sequence[Row]) -> Columns:
    """Each verdict and each of its figures, as `service1.passed` and `service1.reached_after_s`."""
    cells = [
        {
            name: value
            for check in row.checks
            for name, value in _flat(check["name"], {"passed": check["passed"]} | check["figures"]).items()
        }
        for row in rows
    ]
    return {name: [each.get(name) for each in cells] for name in dict.fromkeys(key for each in cells for key in each)}


def numbers_of(values: Sequence[Any]) -> dict[str, float | None] | None:
    """A key's values as numbers, by their text, if all but null are numbers or durations, and no two are the same."""
    numbers = {text_of(value): number_of(value) for value in values if value is not None}
    distinct = set(numbers.values())
    return numbers | {"null": None} if numbers and None not in distinct and len(distinct) == len(numbers) else None


def _flat(prefix: str, figures: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in figures.items():
        if isinstance(value, dict):
            flat |= _flat(f"{prefix}.{name}", value)
        elif not isinstance(value, list) and name != "type":
            flat[f"{prefix}.{name}"] = value
    return flat


def _key_columns(request: Request, keys: list[str], points: list[Values]) -> Columns:
    columns = {}
    for key in keys:
        texts = [text_of(values[key]) for values in points]
        numbers = numbers_of(request.vary.get(key) or [values[key] for values in points])
        columns[key] = [numbers[text] for text in texts] if numbers else list[Any](texts)
    return columns


def _array(cells: list[Any]) -> Any:
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds in ({bool}, {int}) or kinds <= {int, float}:
        return pa.array(cells, pa.bool_() if kinds == {bool} else pa.int64() if kinds == {int} else pa.float64())
    return pa.array([None if cell is None else printable(text_of(cell)) for cell in cells], pa.string())


def _write_csv(path: Path, columns: Columns) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [spreadsheet_text(printable(cell)) if isinstance(cell, str) else cell for cell in row]
        for row in (columns, *zip(*columns.values(), strict=True))
    )
    write_atomically(path, text.getvalue().encode())


def _limit(outcome: Outcome, limit: Limit) -> dict[str, Any]:
    finding, sides = limit.finding, outcome.sides(limit)
    passing, failing = ([outcome.link(row) for row in side.rows] for side in sides) if sides else ([], [])
    return {
        "values": limit.values,
        "limit": finding.limit,
        "fails_at": finding.fails_at,
        "outcome": finding.outcome,
        "reason": finding.reason,
        "runs_at_limit": passing,
        "runs_beyond": failing,
    }


def _summary(outcome: Outcome, limits: list[dict[str, Any]]) -> dict[str, Any]:
    request, find = outcome.request, outcome.request.find
    only = limits[0] if len(limits) == len(request.combinations()) == 1 else {}
    return {
        "format_version": FORMAT_VERSION,
        "name": outcome.name,
        "status": outcome.status,
        "error": outcome.stopped and (str(outcome.stopped) or "The sweep was interrupted."),
        "limit": only.get("limit"),
        "limits": limits,
        "scenario": str(request.config.absolute()),
        "set": request.fixed,
        "vary": request.vary,
        "find": find
        and {"key": find.key, "probes": find.probes}
        | {name: getattr(find.scale, name) for name in ("low", "high", "precision", "relative", "log")},
        "seeds": request.seeds,
        "pass_share": request.pass_share,
        "runs": {status: outcome.counts[status] for status in ("passed", "failed", "error")},
        "reused": sum(row.reused for row in outcome.finished),
        "warnings": outcome.warnings,
    }
