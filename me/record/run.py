"""A run folder, read back."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from me.errors import InputError
from me.phrases import short_path
from me.record.folder import FORMAT_VERSION, SERVICES, SITE, SUMMARY, TWIN, table_folder
from me.record.services import Service
from me.record.site import SiteModel
from me.record.tables import LAYOUTS, TableName, layout_of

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
    name: str
    passed: bool
    reason: str
    figures: dict[str, Any] = field(default_factory=dict)


@contextmanager
def _damage_to(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{short_path(path)} is damaged: {error!r}.") from None


class RunFolder:
    """A run's files as checks and exports read them: a block at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = self._json(SUMMARY)
        version = self.summary.get("format_version")
        if not isinstance(version, int):
            raise InputError(f"{short_path(path)} is not a run folder: its {SUMMARY} has no format_version.")
        if version > FORMAT_VERSION:
            formats = f"in format {version}, and this version of ME reads up to {FORMAT_VERSION}"
            raise InputError(f"{short_path(path)} was written {formats}. Upgrade ME.")
        if "limit" in self.summary:
            raise InputError(f"{short_path(path)} holds a sweep, not a run. Name one of the folders in its runs/.")
        if lacking := [key for key, kind in _SUMMARY_KEYS.items() if not isinstance(self.summary.get(key), kind)]:
            raise InputError(f"{short_path(path / SUMMARY)} is damaged: it has no {lacking[0]}.")

    @cached_property
    def site(self) -> SiteModel:
        with _damage_to(self.path / SITE):
            return SiteModel.from_json(self._json(SITE))

    @cached_property
    def services(self) -> list[Service]:
        if not (self.path / SERVICES).exists():
            return []
        with _damage_to(self.path / SERVICES):
            return [Service.from_json(service) for service in self._json(SERVICES)["services"]]

    @cached_property
    def twin(self) -> "RunFolder | None":
        """The same scenario with no DERMS, if it was run and is a true baseline."""
        return RunFolder(self.path / TWIN) if self.summary["baseline"].get("kind") == "twin" else None

    @property
    def tables(self) -> list[str]:
        return [table for table in LAYOUTS if table in self.summary["tables"]]

    def blocks(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The table in order of time. The rows of one measurement are never split between blocks."""
        layout_of(table)
        if table not in self.tables:
            hint = "Add it to log.tables, and run again."
            if table not in get_args(TableName):
                hint = f"It has {', '.join(self.tables)}."
            raise InputError(f"{short_path(self.path)} has no table {table}. {hint}")
        parts = sorted(table_folder(self.path, table).glob("[0-9]*.parquet"))
        if not parts and self.summary["status"] in ("passed", "failed"):  # one that ended early may have no rows yet
            raise InputError(f"{short_path(table_folder(self.path, table))} is missing or empty. Copy the whole run.")
        numbers = [int(part.stem) for part in parts if part.stem.isdecimal()]
        if numbers != list(range(len(parts))) and self.summary["status"] != "running":
            folder = short_path(table_folder(self.path, table))
            raise InputError(f"{folder} lacks one of its numbered files, or has a stray one. Copy the run again.")
        return (self._block(path, columns) for path in parts)

    def matrices(self, table: str, columns: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """For each block its times, and for each column a matrix with a row for each time. Empty is NaN."""
        width = len(self.site.labels(table))
        for block in self.blocks(table, ["time", *columns]):
            if len(block):
                yield (block["time"].to_numpy()[::width], *(block[c].to_numpy().reshape(-1, width) for c in columns))

    def service_voltages(self) -> Iterator[tuple[Any, ...]]:
        """As `matrices` for voltage_pu, but between phases on a three-wire bus."""
        if not self.site.feeder.has_three_wire_buses:
            yield from self.matrices("voltages", ["voltage_pu"])
            return
        for times, pu, angle_deg in self.matrices("voltages", ["voltage_pu", "angle_deg"]):
            yield times, self.site.feeder.service_pu(pu * np.exp(1j * np.radians(angle_deg)))

    def events_of(self, *kinds: str) -> Iterator[dict[str, Any]]:
        for block in self.blocks("events"):
            yield from block.filter(pc.is_in(block["kind"], pa.array(kinds))).to_pylist()

    def frame(self, table: str) -> pd.DataFrame:
        blocks = list(self.blocks(table))
        return pa.concat_tables(blocks).to_pandas() if blocks else pd.DataFrame(columns=LAYOUTS[table].columns)

    def _block(self, path: Path, columns: Sequence[str] | None) -> pa.Table:
        try:
            with pq.ParquetFile(path) as file:
                return file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{short_path(path)} is damaged: {error}") from error

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / name).read_bytes()))
        except OSError:
            raise InputError(
                f"{short_path(self.path)} is not a run folder: it has no {name}. Check the path."
            ) from None
        except (ValueError, TypeError) as error:
            raise InputError(f"{short_path(self.path / name)} is damaged: {error}.") from None


class Run:
    """A run's verdicts and tables. Each table is a pandas DataFrame, read when it is first used."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._files = RunFolder(Path(folder).absolute())
        self.folder: Path = self._files.path
        self.summary: dict[str, Any] = self._files.summary
        self.name: str = self.summary["name"]
        self.status: str = self.summary["status"]
        self.warnings: list[str] = self.summary["warnings"]
        with _damage_to(self.folder / SUMMARY):
            self.checks: list[Verdict] = [Verdict(**check) for check in self.summary["checks"]]

    @property
    def passed(self) -> bool:
        return self.status == "passed"

    @cached_property
    def voltages(self) -> pd.DataFrame:
        return self._files.frame("voltages")

    @cached_property
    def feeder_head(self) -> pd.DataFrame:
        return self._files.frame("feeder_head")

    @cached_property
    def ders(self) -> pd.DataFrame:
        return self._files.frame("ders")

    @cached_property
    def der_buses(self) -> pd.DataFrame:
        return self._files.frame("der_buses")

    @cached_property
    def branches(self) -> pd.DataFrame:
        return self._files.frame("branches")

    @cached_property
    def controls(self) -> pd.DataFrame:
        return self._files.frame("controls")

    @cached_property
    def groups(self) -> pd.DataFrame:
        return self._files.frame("groups")

    @cached_property
    def fleets(self) -> pd.DataFrame:
        return self._files.frame("fleets")

    @cached_property
    def frequency(self) -> pd.DataFrame:
        return self._files.frame("frequency")

    @cached_property
    def regulation(self) -> pd.DataFrame:
        return self._files.frame("regulation")

    @cached_property
    def links(self) -> pd.DataFrame:
        return self._files.frame("links")

    @cached_property
    def market(self) -> pd.DataFrame:
        return self._files.frame("market")

    @cached_property
    def costs(self) -> pd.DataFrame:
        return self._files.frame("costs")

    @cached_property
    def traces(self) -> pd.DataFrame:
        return self._files.frame("traces")

    @cached_property
    def twin(self) -> "Run | None":
        """The same scenario with no DERMS, if it was run as a baseline."""
        return Run(self._files.twin.path) if self._files.twin else None

    @cached_property
    def events(self) -> pd.DataFrame:
        return self._files.frame("events")

    def __repr__(self) -> str:
        return f"<Run {self.name}: {self.status}, in {self.folder}>"


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run folder, whether the run has ended or not."""
    return Run(folder)
