"""What a suite is asked to do: its scenarios, and the keys that the user puts in each."""

import copy
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from me.errors import InputError
from me.files.limits import MAX_YAML_BYTES
from me.files.text import read_text
from me.files.yaml_file import RELATIVE_TO, Document, read_yaml
from me.findings import Findings
from me.phrases import quote, short_path
from me.studies.acceptance.profiles import profile_of
from me.studies.acceptance.records import Fit, ScenarioJob

REFERENCE = "proportional"

# The keys of a study that a suite does without, and those to which each scenario gives its own value.
_LEFT_OUT = (
    *("links", "disturbances", "baseline", "checks", "log"),
    *(
        f"grid_operator.{key}"
        for key in ("services", "schedule", "signals", "rules", "frequency", "posts", "max_loading")
    ),
)
_REPLACED = ("name", "simulation.duration", "simulation.timestep", "simulation.measurement_interval")


@dataclass(frozen=True)
class SuiteScenario:
    """A scenario as a suite lists it."""

    file: Path
    name: str
    profile: str
    purpose: str  # the comment that its file begins with
    fit: Fit | None = None  # to a study

    @property
    def is_unservable(self) -> bool:
        return bool(self.fit and self.fit.unservable)


@dataclass(frozen=True)
class SuiteRequest:
    """The scenarios of a suite, and the overrides that each is run with."""

    scenarios: list[SuiteScenario]
    overrides: dict[str, Any]
    study: Document | None = None  # that the feeder, the DERs and the DERMS are taken from

    @property
    def relative_to(self) -> Path:
        return self.study.folder if self.study else Path(self.overrides[RELATIVE_TO])

    @property
    def changes(self) -> dict[str, Any]:
        """The overrides that change what the scenarios ask, as against the DERMS that is asked."""
        return {key: value for key, value in self.overrides.items() if key != RELATIVE_TO and not _is_of_derms(key)}

    @property
    def bare_study(self) -> ScenarioJob:
        """The study with the user's overrides, and without its back end or the keys that each scenario brings."""
        assert self.study
        own = {key: value for key, value in self.overrides.items() if not _is_of_scenario(key)}
        return ScenarioJob(self.study.path.absolute(), {"edm": None} | own | dict.fromkeys(_LEFT_OUT))

    def job(self, scenario: SuiteScenario) -> ScenarioJob:
        if scenario.fit is None:
            return ScenarioJob(scenario.file, self.overrides)
        study, last = self.bare_study, {key: value for key, value in self.overrides.items() if _is_of_scenario(key)}
        return ScenarioJob(study.file, study.overrides | scenario.fit.overrides | last, scenario.fit.schedule)

    def derms_as_written(self) -> dict[str, Any] | None:
        document = copy.deepcopy(self.study) or Document(self.relative_to, {})
        for key in filter(_is_of_derms, self.overrides):
            document.set(key, copy.deepcopy(self.overrides[key]))
        derms = document.data.get("derms")
        return derms if isinstance(derms, dict) else None

    def reworded(self, message: str, scenario: SuiteScenario) -> str:
        """With the place where the user wrote a key, so that a message on that key is alike in all scenarios."""
        if self.study:
            return message
        file = re.escape(short_path(scenario.file))
        set_outside = rf"{file}, key (\S+) \(set from outside the file\)"
        of_derms = rf"{file}, line \d+, key (derms\b[^\s:]*)"
        message, places = re.subn(f"{set_outside}|{of_derms}", lambda key: f"--set {key[1] or key[2]}", message)
        if not places:
            return message
        message = message.replace("relative to the scenario file", "relative to the working folder")
        return message.replace("from the scenario's folder", "from the working folder")


def read_request(files: Sequence[Path], overrides: Mapping[str, Any], study: Path | None = None) -> SuiteRequest:
    """Paths in the overrides are relative to the study, or with none, to the working folder."""
    if not files:
        raise InputError("The suite has no scenarios. Install ME again.")
    for name in (name for name, times in Counter(file.stem for file in files).items() if times > 1):
        raise InputError(f"Two scenarios of the suite are named {quote(name)}. Rename one of the files.")
    scenarios = [SuiteScenario(file.absolute(), file.stem, profile_of(file), _purpose(file)) for file in files]
    if study is None:
        # The keys that a scenario gives to the reference DERMS are not for another type.
        fresh: dict[str, Any] = {"derms": {}} if "derms.type" in overrides and "derms" not in overrides else {}
        return SuiteRequest(scenarios, {RELATIVE_TO: Path.cwd(), **fresh, **overrides})
    document = read_yaml(study, Findings())
    if not isinstance(document.data, dict):
        raise InputError(f"{short_path(study)} is not a scenario: it has no keys. `me init DIR` writes one.")
    request = SuiteRequest(scenarios, dict(overrides), document)
    if request.derms_as_written() is None and not isinstance(document.data.get("derms"), str | list):
        return SuiteRequest(scenarios, {**overrides, "derms": overrides.get("derms") or {"type": REFERENCE}}, document)
    return request


def _is_of_derms(key: str) -> bool:
    return key.strip().split(".")[0] == "derms"


def _is_of_scenario(key: str) -> bool:
    return f"{key.strip()}.".startswith(tuple(f"{each}." for each in (*_LEFT_OUT, *_REPLACED)))


def _purpose(file: Path) -> str:
    lines = read_text(file, Findings(), MAX_YAML_BYTES).lstrip().splitlines()
    return " ".join(word for line in takewhile(lambda line: line.startswith("#"), lines) for word in line[1:].split())
