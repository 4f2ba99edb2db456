"""The run gives the values of a stored run, or of a table."""

from __future__ import annotations

import re

from pydantic import PrivateAttr

from me.checks.check import Check, CheckContext
from me.checks.comparison import DEFAULT_TOLERANCE, VALUE_COLUMNS, check_tolerance
from me.checks.comparison_charts import ChartedComparison
from me.clock import Clock
from me.deferred import pd
from me.errors import InputError
from me.files.dialect import Dialect
from me.files.read_table import read_table
from me.files.settings import InputPath, Settings
from me.files.table import Table
from me.files.time_column import times_in
from me.files.time_header import is_time_header
from me.findings import Findings
from me.model.feeder import PRIMARY_PHASES, SPLIT_PHASES
from me.model.locations import Locator
from me.phrases import quote, short_path, suggest
from me.record.chart import Chart
from me.record.run import Run, Verdict
from me.record.tables import MEASURED, NOT_COMPARED, TableName

_OTHER_NAMES = {"magnitude_pu": "voltage_pu", "p_kw": "p_w", "q_kvar": "q_var"}


class Matches(Settings, Check, Dialect):
    """The check `matches`."""

    reference: InputPath
    table: TableName | None = None
    tolerance: float | dict[str, float] = DEFAULT_TOLERANCE

    _charts: list[Chart] = PrivateAttr(default_factory=list)

    def prepare(self, context: CheckContext) -> None:
        stored = Run(self.reference) if self.reference.is_dir() else None
        with context.findings.collect():
            check_tolerance(self.tolerance, context.place, [stored] if stored else [])
        if stored is None:
            table = self.expected(context.clock, context.findings, context.locator)[0]
            context.needs(table)
            context.evidence.exact.add(table)
            return
        if stored.summary["status"] not in ("passed", "failed"):
            status = f"its status is {stored.summary['status']}"
            raise InputError(
                f"{context.place}: {short_path(self.reference)} did not run to its end ({status}). Store it again."
            )
        if self.table:
            stored.blocks(self.table)
        context.needs(*self._tables_of(stored))
        context.evidence.exact.update(table for table in self._tables_of(stored) if not stored.is_rounded(table))

    def judge(self, run: Run) -> list[Verdict]:
        comparison = ChartedComparison(self.tolerance, ("the run", self.reference.name))
        if self.reference.is_dir():
            stored = Run(self.reference)
            comparison.add_runs(run, stored, self._tables_of(stored))
        else:
            comparison.add_expected(run, *self.expected(run.site.clock, Findings()))
        figures = {
            "values": comparison.values,
            "differences": comparison.differences,
            "failed_at": comparison.first[0] if comparison.first else None,
            "largest_difference": comparison.largest,
        }
        self._charts = comparison.charts(run.site.clock)
        return [Verdict(comparison.agrees, comparison.sentence(), figures)]

    def charts(self, run: Run) -> list[Chart]:
        return self._charts

    def _tables_of(self, stored: Run) -> list[str]:
        return [self.table] if self.table else [table for table in stored.tables if table not in NOT_COMPARED]

    def expected(
        self, clock: Clock | None, findings: Findings, locator: Locator | None = None
    ) -> tuple[str, pd.DataFrame]:
        def is_header(cells: list[str]) -> bool:
            return sum(map(bool, cells)) > 1 and any(_column_name(cell) in VALUE_COLUMNS for cell in cells)

        source = read_table(self.reference, findings, self, is_header, "the columns that `me export` gives")
        names = [_column_name(name) for name in source.header]
        table = self.table or _table_with(names)
        layout = MEASURED[table]
        remarks = [
            column
            for column, name in enumerate(names)
            if name not in layout.header and not source.has_numbers(column) and not suggest(name, layout.header)
        ]
        source.pass_over(remarks, findings)
        for column, name in enumerate(names):
            if column not in remarks and (name not in layout.header or names.index(name) != column):
                hint = suggest(name, set(layout.header) - set(names), f"Its columns are {', '.join(layout.header)}.")
                raise InputError(f"{source.place(None, column)}: the table {table} has no such column. {hint}")
        if missing := [key for key in layout.keys if key not in names]:
            raise InputError(f"{short_path(self.reference)} lacks the column {quote(missing[0])} of {table}. Add it.")
        for key in layout.keys:
            _check_names(source, names.index(key), key, locator)
        numeric = [column for column, name in enumerate(names) if name in layout.values]
        labels = {
            name: times_in(source, column, clock) if name == "time" else source.names(column)
            for column, name in enumerate(names)
            if name == "time" or name in layout.labels
        }
        values = zip(numeric, source.numbers(numeric), strict=True)
        frame = pd.DataFrame({names[column]: row * source.unit(column).factor for column, row in values} | labels)
        return table, frame


def _check_names(source: Table, column: int, key: str, locator: Locator | None) -> None:
    """A row that no run can have, such as a total, is an error of the file. It must not become a verdict."""
    known = {"bus": locator and locator.feeder.buses, "phase": list(map(str.lower, PRIMARY_PHASES + SPLIT_PHASES))}
    names, allowed = source.names(column), known.get(key)
    for name in dict.fromkeys(names):
        if not name or (allowed and name.lower() not in allowed):
            hint = "Correct the cell, or remove the row if it is a total or a note."
            raise InputError(f"{source.place(names.index(name), column)}: there is no {key} {quote(name)}. {hint}")


def _column_name(header: str) -> str:
    name = "_".join(re.findall(r"[^\s_()\[\]]+", header.lower()))
    return "time" if is_time_header(header) else _OTHER_NAMES.get(name, name)


def _table_with(names: list[str]) -> str:
    """The table that has most of the columns, and of those the one with the fewest."""
    return max(MEASURED, key=lambda t: (len(set(names) & set(MEASURED[t].header)), -len(MEASURED[t].header)))
