"""A run folder, read back."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, get_args
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from me.deferred import pc, pd
from me.errors import InputError
from me.files.arrow import numpy_of
from me.garbage import collection_paused
from me.phrases import one_line, quote, short_path, suggest
from me.record import migration
from me.record.folder import FORMAT_VERSION, NO_DERMS_RUN, SERVICES, SITE, SUMMARY, TWIN, table_folder
from me.record.site import SiteModel
from me.record.tables import TABLES, Table, TableName
from me.record.verdict_text import failure_text, verdicts_html, where_to_look, why_no_verdict
from me.services.service import Service

_OF_AN_ARCHIVE = (BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_SUMMARY_KEYS = {
    "name": str,
    "status": str,
    "steps": int,
    "checks": list,
    "warnings": list,
    "baseline": dict,
    "tables": list,
}


@dataclass(frozen=True)
class Verdict:
    """Pass or fail, with one sentence of reason and the figures behind it.

    The figure `failed_at` is the moment that the report links to. A check that judges several things names each.
    """

    passed: bool
    reason: str
    figures: dict[str, Any] = field(default_factory=dict)
    name: str = ""


@contextmanager
def damage_to(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, *_OF_AN_ARCHIVE) as error:
        raise InputError(f"{short_path(path)} is damaged: {error!r}.") from None


class Run:
    """A run's verdicts and tables. Each table is an attribute: a pandas DataFrame, read when it is first used."""

    voltages: pd.DataFrame
    feeder_head: pd.DataFrame
    ders: pd.DataFrame
    der_buses: pd.DataFrame
    branches: pd.DataFrame
    controls: pd.DataFrame
    customers: pd.DataFrame
    groups: pd.DataFrame
    fleets: pd.DataFrame
    events: pd.DataFrame

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder: Path = Path(folder).absolute()
        self.summary: dict[str, Any] = self._read_summary()
        self.name: str = self.summary["name"]
        self.status: str = self.summary["status"]
        self.warnings: list[str] = self.summary["warnings"]
        with damage_to(self.folder / SUMMARY):
            self.checks: list[Verdict] = [Verdict(**check) for check in self.summary["checks"]]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in TABLES and name not in vars(self).get("summary", {}).get("tables", ()):
            raise AttributeError(f"a Run has no {name!r}, and no table of that name", name=name, obj=self)
        blocks = list(self.blocks(name))
        frame = pa.concat_tables(blocks).to_pandas() if blocks else pd.DataFrame(columns=self.layout(name).header)
        return vars(self).setdefault(name, frame)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        return f"<Run {self.name}: {self.status}, in {self.folder}>"

    def _repr_html_(self) -> str:
        return verdicts_html(self.summary, self.folder, zone_of(self))

    @property
    def passed(self) -> bool:
        return self.status == "passed"

    def assert_passed(self) -> None:
        """Raise AssertionError, with each failed verdict's reason, unless the run ended, was judged and passed."""
        __tracebackhide__ = True  # pytest then points at the caller
        lacking, failed = why_no_verdict(self.summary), [each for each in self.summary["checks"] if not each["passed"]]
        if lacking or failed or not self.passed:
            names = ", ".join(each["name"] for each in failed)
            head = f"{self.name} did not pass. {lacking}" if lacking else f"{self.name} failed: {names}."
            lines = [one_line(head), *failure_text(failed, zone_of(self)), *where_to_look(self.folder)]
            raise AssertionError("\n".join(lines))

    @property
    def went_unjudged(self) -> bool:
        """Whether it has passed only because no check looked at its DERMS, or at the services that were posted."""
        return self.passed and not self.checks and bool("traces" in self.tables or self.summary.get("unjudged"))

    @cached_property
    def twin(self) -> Run | None:
        """The baseline run, if it was run and is a true baseline: the same scenario with no DERMS, or no services."""
        return Run(self.folder / TWIN) if self.summary["baseline"].get("kind") == "twin" else None

    @cached_property
    def partial_twin(self) -> Run | None:
        """As `twin`, but also a baseline run that is true only for the groups that have no live DER."""
        return Run(self.folder / TWIN) if self.summary["baseline"].get("elsewhere") == "twin" else self.twin

    @cached_property
    def without_derms(self) -> Run | None:
        """The same scenario with no DERMS. A baseline run in which the DERMS moved nothing stands for it."""
        return Run(self.folder / NO_DERMS_RUN) if self.twin and (self.folder / NO_DERMS_RUN).is_dir() else self.twin

    def is_rounded(self, table: str) -> bool:
        return table in self.summary.get("rounded", ())

    def unthinned(self, table: str) -> str:
        """The table that has the feeder head at every measurement, in place of one that `log.intervals` thins."""
        return "head_samples" if table == "feeder_head" and "head_samples" in self.tables else table

    @cached_property
    def site(self) -> SiteModel:
        with damage_to(self.folder / SITE), collection_paused():
            return SiteModel.from_json(migration.site(self.read_json(SITE)))

    @cached_property
    def services(self) -> list[Service]:
        if not (self.folder / SERVICES).exists():
            return []
        with damage_to(self.folder / SERVICES):
            return [Service.from_json(migration.service(each)) for each in self.read_json(SERVICES)["services"]]

    @property
    def tables(self) -> list[str]:
        """The names of the tables that it has."""
        logged = self.summary["tables"]
        return [table for table in dict.fromkeys([*TABLES, *logged]) if table in logged]

    def layout(self, table: str, others: Sequence[str] = ()) -> Table:
        """`others` are further names to suggest for one that is wrong."""
        if layout := TABLES.get(table) or self.site.own_tables.get(table):
            return layout
        names = [*TABLES, *self.site.own_tables, *others]
        hint = suggest(table, names, f"Choose from {', '.join(names)}.")
        raise InputError(f"There is no table {quote(table)}. {hint}")

    def blocks(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The table in order of time, a block at a time. The rows of one time are never split between blocks."""
        layout, folder = self.layout(table), table_folder(self.folder, table)
        if table not in self.tables:
            chosen = table in get_args(TableName)
            hint = "Add it to log.tables, and run again." if chosen else f"It has {', '.join(self.tables)}."
            raise InputError(f"{short_path(self.folder)} has no table {table}. {hint}")
        for column in (column for column in columns or () if column not in layout.header):
            raise InputError(f"The table {table} has no column {quote(column)}. {suggest(column, layout.header)}")
        parts = sorted(folder.glob("[0-9]*.parquet"))
        if not parts and self.status in ("passed", "failed"):  # one that ended early may have no rows yet
            raise InputError(f"{short_path(folder)} is missing or empty. Copy the whole run.")
        numbers = [int(part.stem) for part in parts if part.stem.isdecimal()]
        if numbers != list(range(len(parts))) and self.status != "running":
            cause = "lacks one of its numbered files, or has a stray one"
            raise InputError(f"{short_path(folder)} {cause}. Copy the run again.")
        return (_block(path, layout, columns) for path in parts)

    def stored_columns(self, table: str) -> list[str]:
        """Those of the table's columns that were written. An older release wrote fewer."""
        for path in table_folder(self.folder, table).glob("[0-9]*.parquet"):
            with _damage_to_part(path):
                return list(pq.read_schema(path).names)
        return list(self.layout(table).header)

    def matrices(self, table: str, columns: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """For each block its times, and for each column a matrix with a row for each time. Empty is NaN."""
        width = len(self.site.labels(table))
        for block in self.blocks(table, ["time", *columns]):
            if len(block):
                yield (numpy_of(block["time"])[::width], *(numpy_of(block[c]).reshape(-1, width) for c in columns))

    def service_voltages(self) -> Iterator[tuple[Any, ...]]:
        """As `matrices` for voltage_pu, but between phases on a three-wire bus."""
        if not self.site.feeder.has_three_wire_buses:
            yield from self.matrices("voltages", ["voltage_pu"])
            return
        for times, pu, angle_deg in self.matrices("voltages", ["voltage_pu", "angle_deg"]):
            yield times, self.site.feeder.service_pu(pu * np.exp(1j * np.radians(angle_deg)))

    def events_of(self, *kinds: str) -> Iterator[dict[str, Any]]:
        for block in self.blocks("events"):
            yield from block.filter(pc.is_in(block["kind"], pa.array(kinds))).to_pylist() if len(block) else ()

    def read_json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / name).read_bytes()))
        except OSError:
            raise InputError(
                f"{short_path(self.folder)} is not a run folder: it has no {name}. Check the path."
            ) from None
        except (ValueError, TypeError) as error:
            raise InputError(f"{short_path(self.folder / name)} is damaged: {error}.") from None

    def _read_summary(self) -> dict[str, Any]:
        summary, shown = self.read_json(SUMMARY), short_path(self.folder)
        version = summary.get("format_version")
        if not isinstance(version, int):
            raise InputError(f"{shown} is not a run folder: its {SUMMARY} has no format_version.")
        if version > FORMAT_VERSION:
            formats = f"in format {version}, and this version of ME reads up to {FORMAT_VERSION}"
            raise InputError(f"{shown} was written {formats}. Upgrade ME.")
        if "limit" in summary:
            raise InputError(f"{shown} holds a sweep, not a run. Name one of the folders in its runs/.")
        if "scenarios" in summary:
            raise InputError(f"{shown} holds an acceptance suite, not a run. Name one of the folders in its runs/.")
        if lacking := [key for key, kind in _SUMMARY_KEYS.items() if not isinstance(summary.get(key), kind)]:
            raise InputError(f"{short_path(self.folder / SUMMARY)} is damaged: it has no {lacking[0]}.")
        return summary


def zone_of(run: Run) -> tzinfo:
    """For showing times. A damaged site.json must not hide the verdicts."""
    try:
        return run.site.clock.zone
    except InputError:
        return UTC


@contextmanager
def _damage_to_part(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(f"{short_path(path)} is damaged: {error}") from error


def _block(path: Path, layout: Table, columns: Sequence[str] | None) -> pa.Table:
    """A column of numbers that an older release did not write is filled in, as empty."""
    with _damage_to_part(path), pq.ParquetFile(path) as file:
        block, wanted = file.read(columns, use_threads=False), columns or layout.header
        for name in wanted:
            if name in layout.values and name not in block.schema.names:
                block = block.append_column(name, pa.nulls(file.metadata.num_rows, pa.float64()))
        return block.select(list(dict.fromkeys([*wanted, *block.schema.names])))


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run folder, whether the run has ended or not."""
    return Run(folder)
