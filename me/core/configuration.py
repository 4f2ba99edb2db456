"""The scenario file."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, create_model

from me.clock import Clock, whole_steps
from me.components import SECTIONS
from me.core.request import SimulationRequest, apply_request
from me.derms.links.settings import LinkSettings
from me.edm.backends import EDMSettings
from me.errors import InputError
from me.files.limits import MAX_DERS, MAX_STEPS
from me.files.numbers import readings
from me.files.settings import InputPath, PositiveDuration, Settings, Time, TimeZone, check_settings
from me.files.yaml_file import Document, KeyPath, read_yaml
from me.findings import Findings
from me.grid_operator.plan import GridOperatorSettings
from me.model.groups import GroupSettings
from me.model.loads import LoadSettings
from me.phrases import number, quote, short_path
from me.record.tables import TableName

_PLATFORM_INTERVAL_S = 3
_STAND_INS: dict[str, Any] = {"model": {"feeder": "."}, "simulation": {"start_time": 0, "duration": 1}}


def _pace(value: Any) -> str | float:
    text = re.sub(r"[ _-](?=time)", "", str(value).strip().lower())
    if text in ("fast", "realtime"):
        return text
    if re.fullmatch(r"(\d+(\.\d*)?|\.\d+)(e\d)?\s*x?", text, re.ASCII) and 0 < float(text.rstrip("x")) < math.inf:
        return float(text.rstrip("x"))
    raise ValueError(f"{quote(value)} is not a pace. Write fast, realtime, or a factor on real time such as 10.")


class ModelSettings(Settings):
    """The keys of `model`."""

    feeder: InputPath
    der_ems: InputPath | None = None
    make_missing_der_ems: bool = False
    topology: InputPath | None = None
    groups: dict[str, GroupSettings] = Field(default_factory=dict)
    loads: LoadSettings = Field(default_factory=LoadSettings)


class SimulationSettings(Settings):
    """The keys of `simulation`."""

    file: InputPath | None = None
    start_time: Time
    duration: PositiveDuration
    timestep: PositiveDuration = 1.0
    measurement_interval: PositiveDuration | None = None
    pace: Annotated[Literal["fast", "realtime"] | float, BeforeValidator(_pace)] = "fast"
    seed: Annotated[int, Field(ge=0)] = 0
    timezone: TimeZone | None = None
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None


class LogSettings(Settings):
    """The keys of `log`."""

    tables: list[Literal[TableName, "events"]] = Field(default_factory=lambda: list(get_args(TableName)))
    intervals: dict[TableName, PositiveDuration] = Field(default_factory=dict)  # for tables that are logged less often
    observations: bool = True  # whether all that the DERMS is told is kept
    exact: bool = False  # whether the large tables keep every bit of their numbers


class MCConfiguration(Settings):
    """The keys of a scenario, but for those of ME's own components."""

    name: Annotated[str, Field(min_length=1)] | None = None
    model: ModelSettings
    simulation: SimulationSettings
    edm: EDMSettings = Field(default_factory=EDMSettings)
    der_sources: list[Any] = Field(default_factory=list)  # each part checks its own keys
    grid_operator: GridOperatorSettings = Field(default_factory=GridOperatorSettings)
    derms: Any = None
    baseline: Literal["no_derms", "no_services", "before"] = "no_derms"
    links: list[LinkSettings] = Field(default_factory=list)
    components: list[Any] = Field(default_factory=list)
    checks: list[Any] = Field(default_factory=list)
    log: LogSettings = Field(default_factory=LogSettings)


def _with_sections(model: type[Settings], at: KeyPath, **fields: Any) -> Any:
    """The model with a further key for each component that is turned on there."""
    fields |= {section.key[-1]: (section.settings | None, None) for section in SECTIONS if section.key[:-1] == at}
    return create_model(model.__name__, __base__=model, **fields)


_OperatorWithSections = _with_sections(GridOperatorSettings, ("grid_operator",))
_WithSections = _with_sections(
    MCConfiguration, (), grid_operator=(_OperatorWithSections, Field(default_factory=_OperatorWithSections))
)


@dataclass(frozen=True)
class Scenario:
    """As much of a scenario as could be read. It is whole if reading it left no error."""

    document: Document
    config: MCConfiguration
    invalid: set[KeyPath]
    clock: Clock | None
    request: SimulationRequest | None

    @property
    def name(self) -> str:
        return self.config.name or self.document.path.stem

    @property
    def tables(self) -> list[str]:
        return [table for table in get_args(TableName) if table in self.config.log.tables]

    def has_error(self, *key: str) -> bool:
        return any(key[: len(invalid)] == invalid for invalid in self.invalid)


def read_scenario(path: Path, overrides: Mapping[str, Any], findings: Findings) -> Scenario:
    document = read_yaml(path, findings)
    if not isinstance(document.data, dict):
        raise InputError(
            f"{short_path(path)} is not a scenario: it has no keys. `me init DIR` writes one to start from."
        )
    for key, value in overrides.items():
        with findings.collect():
            document.set(key, value)
    data = _without_empty_keys(document.data)
    with suppress(LookupError, TypeError, ValueError, OSError):  # an invalid zone is reported with the other keys
        document.zone = ZoneInfo(data["simulation"]["timezone"])
    request, errors_before = None, len(findings.errors)
    with findings.collect():
        request = apply_request(data, document, findings)
    unknown: set[KeyPath] = set()
    if len(findings.errors) > errors_before:  # what the request might have given is not also reported as missing
        unknown = {("simulation", key) for key in _STAND_INS["simulation"] if key not in data["simulation"]}
        data["simulation"] = _STAND_INS["simulation"] | data["simulation"]

    config, invalid = check_settings(_WithSections, data, document, (), findings)
    invalid |= unknown
    if config is None:  # a required key is invalid: stand in for it, so that the rest can still be checked
        for section, keys in _STAND_INS.items():
            data[section] = data[section] if isinstance(data.get(section), dict) else {}
            data[section] |= {key: keys[key] for key in keys if invalid & {(section,), (section, key)}}
        config, _ = check_settings(_WithSections, data, document, (), Findings())
    if config is None:
        raise InputError(*findings.errors)
    counts = (str(source.get("count")) for source in config.der_sources if isinstance(source, dict))
    refuse_too_many_ders(sum(max(readings(count).get(".", 0), 0) for count in counts), document)  # before any is made
    clock_keys = {("simulation",), *(("simulation", key) for key in ("start_time", "duration", "timestep"))}
    clock = None if invalid & clock_keys else _clock(config.simulation, document, findings)
    return Scenario(document, config, invalid, clock, request)


def refuse_too_many_ders(ders: float, document: Document) -> None:
    if ders > MAX_DERS:
        cause = f"the sources have {ders:,.0f} DERs, and a run has at most {MAX_DERS:,}"
        raise InputError(f"{document.place(('der_sources',))}: {cause}. Use fewer, each with a larger rating.")


def _without_empty_keys(data: Any) -> Any:
    """A key with no value counts as left out. The keys of a part are its own to judge."""
    if not isinstance(data, dict):
        return data
    kept = {key: value for key, value in data.items() if value is not None or not _is_known(key)}
    return {key: value if key == "derms" else _without_empty_keys(value) for key, value in kept.items()}


def _is_known(key: str) -> bool:
    sections = (
        _WithSections,
        ModelSettings,
        LoadSettings,
        SimulationSettings,
        EDMSettings,
        _OperatorWithSections,
        LogSettings,
    )
    return any(key in section.model_fields for section in sections)


def _clock(simulation: SimulationSettings, document: Document, findings: Findings) -> Clock | None:
    def steps_in(seconds: float) -> int | None:
        return whole_steps(seconds, simulation.timestep)

    if simulation.duration / simulation.timestep > MAX_STEPS or simulation.duration > 1e9:
        findings.error(
            f"{document.place(('simulation', 'duration'))}: a run has at most {MAX_STEPS:,} steps "
            "and 30 years. Shorten it."
        )
        return None
    if simulation.measurement_interval is None:
        simulation.measurement_interval = (
            _PLATFORM_INTERVAL_S if steps_in(_PLATFORM_INTERVAL_S) else simulation.timestep
        )
    counts = {key: steps_in(getattr(simulation, key)) for key in ("duration", "measurement_interval")}
    for key, steps in counts.items():
        if steps is None:
            findings.error(
                f"{document.place(('simulation', key))}: {number(getattr(simulation, key))} s is not a whole number "
                f"of steps of {number(simulation.timestep)} s. Change it, or simulation.timestep."
            )
    if counts["duration"] is None:
        return None
    pace = simulation.pace if isinstance(simulation.pace, float) else {"fast": None, "realtime": 1.0}[simulation.pace]
    measured = counts["measurement_interval"] or 1
    return Clock(simulation.start_time, simulation.timestep, counts["duration"], measured, pace, simulation.timezone)
