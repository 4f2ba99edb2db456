"""Meter data as utilities and data sets export it. docs/meter-data.md has the layouts and the rules."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from me.clock import Clock
from me.files.dialect import MeterDialect
from me.files.folder import tables_in
from me.files.limits import MAX_ERRORS
from me.files.meter_data.timeline import MeterData, Timeline
from me.files.settings import InputPath, Settings
from me.findings import Findings

__all__ = ["MeterData", "MeterFile", "read_meter_data"]


class MeterFile(Settings, MeterDialect):
    """The keys that name meter data: a file, or a folder of files."""

    path: InputPath
    positive: Literal["load", "generation"] = "load"


def read_meter_data(
    settings: MeterFile, clock: Clock | None, findings: Findings, replayed: Sequence[Path] | None = None
) -> MeterData:
    """Raises InputError, also if the data does not cover the run.

    For historical input, `replayed` names the files. They may begin or end within the run, and a meter is idle until
    its first reading.
    """
    from me.files.meter_data.file import read_meter_file  # every run needs `MeterFile`, and few need the readers

    timeline, own = Timeline(settings.path, settings, clock, findings), Findings()
    for path in replayed or tables_in(settings.path, findings):
        with own.collect():
            for channel in read_meter_file(path, settings, clock, findings, settings.positive == "generation"):
                timeline.add(channel)
        if len(own.errors) >= MAX_ERRORS:
            break
    own.raise_errors()
    return timeline.meter_data(whole_run=replayed is None)
