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


@dataclass(frozen=True)
class SuiteScenario:
    """A scenario as a suite lists it."""

    file: Path
    name: str
    profile: str
    purpose: str  # the comment that its file begins with


@dataclass(frozen=True)
class SuiteRequest:
    """The scenarios of a suite, and the overrides that each is run with."""

    scenarios: list[SuiteScenario]
    overrides: dict[str, Any]
    study: Document | None  # that the DERMS is taken from

    @property
    def relative_to(self) -> Path:
        return Path(self.overrides[RELATIVE_TO])

    @property
    def changes(self) -> dict[str, Any]:
        """The overrides that change what the scenarios ask, as against the DERMS that is asked."""
        return {key: value for key, value in self.overrides.items() if key != RELATIVE_TO and not _is_of_derms(key)}

    def derms_as_written(self) -> dict[str, Any] | None:
        document = Document(self.relative_to, {})
        for key in filter(_is_of_derms, self.overrides):
            document.set(key, copy.deepcopy(self.overrides[key]))
        derms = document.data.get("derms")
        return derms if isinstance(derms, dict) else None

    def reworded(self, message: str, scenario: SuiteScenario) -> str:
        """With the place where the user wrote a key, so that a message on that key is alike in all scenarios."""
        file = re.escape(short_path(scenario.file))
        set_outside = rf"{file}, key (\S+) \(set from outside the file\)"
        of_derms = rf"{file}, line \d+, key (derms\b[^\s:]*)"
        message, places = re.subn(f"{set_outside}|{of_derms}", lambda key: self._place(key[1] or key[2]), message)
        if not places:
            return message
        home = short_path(self.study.path) if self.study else "the working folder"
        message = message.replace("relative to the scenario file", f"relative to {home}")
        return message if self.study else message.replace("from the scenario's folder", f"from {home}")

    def _place(self, dotted: str) -> str:
        key = tuple(int(step) if step.isdecimal() else step for step in dotted.split("."))
        return self.study.place(key) if self.study and key[0] == "derms" else f"--set {dotted}"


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
        return SuiteRequest(scenarios, {RELATIVE_TO: Path.cwd(), **fresh, **overrides}, None)
    of_derms = {key: value for key, value in overrides.items() if _is_of_derms(key)}
    document = _study(study, of_derms)
    others = {key: value for key, value in overrides.items() if key not in of_derms}
    return SuiteRequest(scenarios, {RELATIVE_TO: document.folder, "derms": document.data["derms"], **others}, document)


def _is_of_derms(key: str) -> bool:
    return key.strip().split(".")[0] == "derms"


def _study(path: Path, overrides: Mapping[str, Any]) -> Document:
    document = read_yaml(path, Findings())
    if isinstance(document.data, dict):
        for key, value in overrides.items():
            document.set(key, copy.deepcopy(value))
        if document.data.get("derms") is not None:
            return document
    raise InputError(f"{short_path(path)} has no derms to test. Add that key, or leave --config out.")


def _purpose(file: Path) -> str:
    lines = read_text(file, Findings(), MAX_YAML_BYTES).lstrip().splitlines()
    return " ".join(word for line in takewhile(lambda line: line.startswith("#"), lines) for word in line[1:].split())
