"""What a sweep is asked to do, read from the words of its command."""

import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from me.errors import InputError
from me.files.times import parse_duration
from me.files.yaml_file import parse_value
from me.findings import Findings
from me.phrases import quote
from me.studies.scale import Scale, plain, round_down

SEED = "simulation.seed"
Values = dict[str, Any]  # by swept key. `a+b` is two keys of the scenario that take one value.

_MOST_RUNS = 100_000
_WIDE = 1000  # HIGH over LOW, from which a search goes by factors


@dataclass(frozen=True)
class Find:
    """The settings of a limit search (`--find`): the key, its range, and how many values are tried first."""

    key: str
    scale: Scale
    probes: int


@dataclass(frozen=True)
class Request:
    """The settings of a sweep: the scenario, the keys to set, vary or search, and the seeds."""

    config: Path
    fixed: dict[str, Any]  # --set
    vary: dict[str, list[Any]]
    find: Find | None
    seeds: int
    pass_share: float

    @property
    def keys(self) -> list[str]:
        return [*self.vary, *([self.find.key] if self.find else [])]

    @property
    def seeds_to_pass(self) -> int:
        return max(math.ceil(self.pass_share * self.seeds - 1e-9), 1)

    def combinations(self) -> list[Values]:
        return [dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values())]

    def overrides(self, values: Values, seed: int | None = None) -> dict[str, Any]:
        """In the order in which they take effect."""
        swept = {key: value for keys, value in values.items() for key in keys.split("+")}
        swept |= {} if seed is None else {SEED: seed}
        # Through JSON, so that no two keys hold the same list, which a key below one of them would change for both.
        return dict(json.loads(json.dumps({k: v for k, v in self.fixed.items() if k not in swept} | swept)))


def read_request(
    config: Path,
    fixed: dict[str, Any],
    vary: list[str],
    find: list[str],
    seeds: int,
    pass_share: float,
    precision: str | None,
    probes: int | None,
    log: bool | None,
) -> Request:
    findings = Findings()
    axes, search = [], None
    for text in vary:
        with findings.collect():
            axes.append(_axis(text))
    if len(find) > 1:
        findings.error("--find is given twice, and a search moves one key. Give the other to --vary.")
    elif find:
        with findings.collect():
            search = _find(find[0], precision, 9 if probes is None else probes, log)
    elif (precision, probes, log) != (None, None, None):
        findings.error("--precision, --probes, --log and --linear belong to a search. Add --find KEY=LOW..HIGH.")
    elif not vary and seeds == 1:
        findings.error("There is nothing to sweep. Add --vary KEY=A,B,C or --find KEY=LOW..HIGH or --seeds N.")
    if seeds < 1:
        findings.error(f"--seeds {seeds} gives no run. Write how many seeds each value is run with, 1 or more.")
    if not 0 < pass_share <= 1:
        findings.error(f"--pass-share {pass_share:g} is not a share. Write a number above 0 and up to 1, such as 0.9.")
    swept = [key for keys, _ in axes for key in keys.split("+")] + (search.key.split("+") if search else [])
    _check_overlap(swept, fixed, seeds, findings)
    runs = math.prod(len(values) for _, values in axes) * seeds * (search.probes if search else 1)
    if runs > _MOST_RUNS:
        findings.error(f"This is {runs:,} runs, and a sweep has at most {_MOST_RUNS:,}. Use fewer values or seeds.")
    findings.raise_errors()
    return Request(config, fixed, dict(axes), search, seeds, pass_share)


def text_of(value: Any) -> str:
    """A value as it would stand in a scenario."""
    if isinstance(value, list):
        return f"[{', '.join(map(text_of, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {text_of(each)}" for key, each in value.items()) + "}"
    return value if isinstance(value, str) else json.dumps(value)


def label_of(values: Values) -> str:
    return ", ".join(f"{key}={text_of(value)}" for key, value in values.items())


def number_of(value: Any) -> float | None:
    """The number that a value is, in seconds if it is a duration."""
    try:
        return plain(parse_duration(str(value)))
    except ValueError:
        return None


def _split(option: str, text: str, form: str) -> tuple[str, str]:
    keys, _, rest = text.partition("=")
    names = [name.strip() for name in keys.split("+")]
    if not (all(names) and rest.strip()):
        raise InputError(f"{option} {quote(text)} cannot be read. Write {form}.")
    return "+".join(names), rest.strip()


def _axis(text: str) -> tuple[str, list[Any]]:
    key, rest = _split("--vary", text, "KEY=A,B,C, as in links.0.delay=0,10s,1min")
    try:
        values = parse_value(f"[{rest}]", f"--vary {key}")
    except InputError:
        values = None
    if not (isinstance(values, list) and values):
        hint = 'Part them with commas, as in 0,30s,null,[A,B],{type: proportional},"a text, in quotes".'
        raise InputError(f"--vary {key}: the values {quote(rest)} cannot be read. {hint}")
    texts = [text_of(value) for value in values]
    if len(set(texts)) < len(texts):
        raise InputError(f"--vary {key} has the value {max(texts, key=texts.count)} twice. Keep one.")
    return key, values


def _find(text: str, precision: str | None, probes: int, log: bool | None) -> Find:
    key, rest = _split("--find", text, "KEY=LOW..HIGH, as in links.0.delay=0..2min")
    ends = [number_of(end) for end in rest.split("..")]
    if len(ends) != 2 or ends[0] is None or ends[1] is None or "..." in rest:
        hint = "Write two numbers or durations, as in 0..0.5 or 10s..2min."
        raise InputError(f"--find {key}: {quote(rest)} is not a range. {hint}")
    low, high = ends[0], ends[1]
    if not 0 < high - low < math.inf:
        hint = "Write the lower first; the checks may pass at either end."
        raise InputError(f"--find {key}: in {quote(rest)}, LOW is not below HIGH. {hint}")
    if not 2 <= probes <= 1000:
        raise InputError(f"--probes {probes} is out of range. Write 2, which is the ends alone, to 1000.")
    log = 0 < low * _WIDE <= high if log is None else log
    relative = precision.strip().endswith("%") if precision else log
    if (log or relative) and low <= 0:
        option = "--log" if log else "a --precision in percent"
        raise InputError(f"--find {key}: {option} needs a range above 0. Raise LOW.")
    amount = 5 if log else round_down((high - low) / 100)
    if precision is not None:
        amount = number_of(precision.strip().removesuffix("%")) or 0
        if amount < (1e-6 if relative else 1e-10 * max(abs(low), abs(high))) or (relative and amount > 100):
            hint = "Write a number or duration above 0 that the range can resolve, or a share of the value such as 5%."
            raise InputError(f"--precision {quote(precision)} cannot be used. {hint}")
    return Find(key, Scale(low, high, amount / 100 if relative else amount, relative, log), probes)


def _check_overlap(swept: list[str], fixed: dict[str, Any], seeds: int, findings: Findings) -> None:
    """Keys take effect in order, so a later one that covers an earlier one would undo it in silence."""
    for earlier, later in itertools.combinations(swept, 2):
        if earlier == later:
            findings.error(f"{later} is swept twice. Keep one.")
        elif earlier.startswith(f"{later}."):
            findings.error(f"Sweeping {later} would undo {earlier}, which is a part of it. Give {later} first.")
    for key, later in itertools.product(fixed, swept):
        if f"{key}.".startswith(f"{later}."):
            findings.error(f"Sweeping {later} would undo --set {key}. Remove the --set, or give it to a later --vary.")
    if SEED in swept and seeds > 1:
        findings.error(f"--seeds and a sweep of {SEED} both set the seed. Keep one.")
