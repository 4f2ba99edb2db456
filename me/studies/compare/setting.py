"""What two runs were made from, and where that differs."""

import json
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from me.errors import InputError
from me.phrases import iso, number, some
from me.record.run import Run
from me.studies.attribution import resolved_scenario

# The DERMS is what is being tested, and checks are compared verdict by verdict. The others change no result.
_NO_PART_OF_THE_TEST = ("derms", "checks", "name", "log", "edm.solver", "grid_operator.output")
_LONGEST_VALUE = 60  # characters
_DIGITS = 8  # of a file's SHA-256


class Setting:
    """A run's resolved scenario. A file stands in it by its content, so that two checkouts are alike."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, ""
        self._files: Mapping[str, str] = run.summary.get("inputs") or {}
        self._named = set(list(self._files)[:1])  # the first is the scenario file
        try:
            self.scenario = resolved_scenario(run)
        except InputError as error:
            self.scenario, self.problem = {"checks": []}, str(error)
        self.keys = dict(self._flat(self.scenario, ""))

    def of_check(self, position: int) -> dict[str, str]:
        """The keys that decide how the check judges."""
        keys = self.below(f"checks.{position}")
        if ":" in keys.get("type", ""):  # a user's check sees only what is logged
            keys |= {f"log.{key}": value for key, value in self.below("log").items() if key != "observations"}
        return {key: value for key, value in keys.items() if key != "name" and key.partition(".")[0] != "services"}

    def below(self, section: str) -> dict[str, str]:
        return {key[len(section) + 1 :]: value for key, value in self.keys.items() if key.startswith(f"{section}.")}

    def other_files(self) -> set[tuple[str, str]]:
        """The name and digest of each input that no key names, such as a file that the feeder redirects to."""
        of_derms = (self.run.summary.get("derms") or {}).get("files", ())
        return {(PurePath(path).name, d) for path, d in self._files.items() if path not in {*self._named, *of_derms}}

    def _flat(self, value: Any, key: str) -> Iterator[tuple[str, str]]:
        if value and isinstance(value, dict | list):
            for name, each in value.items() if isinstance(value, dict) else enumerate(value):
                yield from self._flat(each, f"{key}.{name}" if key else str(name))
        else:
            yield key, self._shown(value, key)

    def _shown(self, value: Any, key: str) -> str:
        if value is None or value in ([], {}):
            return ""
        if isinstance(value, str):
            path, colon, member = value.rpartition(":") if ".py:" in value else (value, "", "")
            if digest := self._files.get(path):
                self._named.add(path)
                return f"{PurePath(path).name}{colon}{member} ({_short(digest)})"
            return PurePath(value).name if PurePath(value).is_absolute() else value
        if type(value) in (int, float):
            return iso(value) if key == "simulation.start_time" else number(value)
        return json.dumps(value, default=str)


def from_other_releases(a: Run, b: Run) -> bool:
    releases = [(set(run.summary), run.summary.get("versions", {}).get("modeling-environment")) for run in (a, b)]
    return releases[0] != releases[1]


def differing_keys(a: Mapping[str, str], b: Mapping[str, str], other_releases: bool) -> list[str]:
    """A later release writes the defaults of keys that an earlier one did not have. A longer list is no such key."""

    def differs(key: str) -> bool:
        if key in a and key in b:
            return _content(a[key]) != _content(b[key])
        value, lacking = (a[key], b) if key in a else (b[key], a)
        return bool(value) and not (other_releases and _is_new_default(key, value, lacking))

    return list(filter(differs, {**a, **b}))


def _is_new_default(key: str, value: str, lacking: Mapping[str, str]) -> bool:
    steps = key.split(".")
    entries = [".".join(steps[: depth + 1]) for depth, step in enumerate(steps) if step.isdigit()]
    in_a_new_entry = any(not any(each.startswith(f"{entry}.") for each in lacking) for entry in entries)
    return not in_a_new_entry and (key != "baseline" or value == "no_derms")


def key_differences(a: Mapping[str, str], b: Mapping[str, str], keys: list[str], section: str = "") -> str:
    """'simulation.seed is 0 in A and 1 in B', for the first few."""
    phrases = [f"{section}{key} is {_value(a, key)} in A and {_value(b, key)} in B" for key in keys[:3]]
    return "; ".join(phrases + [f"and {some([section + key for key in keys[3:]], 3)} differ"] * (len(keys) > 3))


def how_the_tests_differ(a: Setting, b: Setting) -> str:
    """Empty if the runs had the same test, whatever their DERMS."""
    if problems := " ".join(filter(None, (a.problem, b.problem))):
        return f"It is not known whether A and B had the same test: {problems}"
    other_releases = from_other_releases(a.run, b.run)
    keys = differing_keys(a.keys, b.keys, other_releases)
    keys = [key for key in keys if not any(f"{key}.".startswith(f"{each}.") for each in _NO_PART_OF_THE_TEST)]
    if "simulation.pace" in keys and _keeps_in_step(a) and _keeps_in_step(b):
        keys = [key for key in keys if key != "simulation.pace"]
    keys.sort(key=lambda key: key != "simulation.seed")
    files = [each.other_files() for each in (a, b)]
    digests = [{digest for _, digest in each} for each in files]
    changed = sorted({name for name, digest in files[0] | files[1] if digest in digests[0] ^ digests[1]})
    causes = [key_differences(a.keys, b.keys, keys)] * bool(keys)
    causes += [f"the input files differ ({some(changed, 3)})"] * bool(changed)
    if not causes and _own_sources_differ(a.run, b.run):
        causes.append("a source of your own gave other powers")
    releases = "A and B come from different releases of ME, whose checks may judge differently." * other_releases
    if not causes:
        return releases
    names = [each.run.name for each in (a, b)]
    which = f"are different scenarios, {names[0]} and {names[1]}" if names[0] != names[1] else "had different tests"
    return f"A and B {which}: {'; '.join(causes)}. {releases}".strip()


def _keeps_in_step(setting: Setting) -> bool:
    """Whether nothing in it goes by the wall clock, so that its pace changes no result."""
    keys = setting.keys
    outside = keys.get("derms.type") in ("http", "files", "external") or keys.get("derms.transport") == "http"
    is_live = setting.run.site.live_buses or setting.run.summary.get("backend") != "embedded"
    return not (outside or is_live or setting.below("derms.protocols"))


def _own_sources_differ(a: Run, b: Run) -> bool:
    """As when a module that it imports has changed, which is no input file."""
    are_whole = all(run.summary["steps"] == run.summary.get("planned_steps") for run in (a, b))
    return (
        are_whole
        and a.summary.get("source_checksum") != b.summary.get("source_checksum")
        and not from_other_releases(a, b)
    )


def derms_of(setting: Setting) -> str:
    """'my_derms.py:MyDERMS, my_derms.py (sha256 1f0c94aa)'."""
    record = setting.run.summary.get("derms") or setting.scenario.get("derms")
    if not isinstance(record, dict):
        return "not known" if setting.problem else "none"
    command = record.get("command") or []
    words = [str(record.get("type")).rpartition("/")[2], *(command if isinstance(command, list) else [command])]
    files = [f"{PurePath(path).name} ({_short(digest)})" for path, digest in record.get("files", {}).items()]
    return ", ".join([" ".join(map(str, words)), *[some(files, 3)] * bool(files)])


def _short(digest: str) -> str:
    return f"sha256 {digest.removeprefix('sha256:')[:_DIGITS]}"


def _content(value: str) -> str:
    """A file that has only been renamed is the same."""
    name, is_file, digest = value.rpartition(" (sha256 ")
    return name.partition(".py:")[2] + digest if is_file else value


def _value(keys: Mapping[str, str], key: str) -> str:
    value = keys.get(key) or "not set"
    return value[:_LONGEST_VALUE] + "…" * (len(value) > _LONGEST_VALUE)
