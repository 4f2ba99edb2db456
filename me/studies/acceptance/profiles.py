"""The scenarios that ship as the acceptance suite, by profile."""

from collections.abc import Sequence
from pathlib import Path

from me.core.starter import shipped
from me.errors import InputError
from me.phrases import quote, suggest

_TOP_PROFILE = "dispatch"


def suite_folder() -> Path:
    return shipped() / "config" / "acceptance"


def profile_of(scenario: Path) -> str:
    return _TOP_PROFILE if scenario.parent == suite_folder() else scenario.absolute().parent.name


def scenario_files(profiles: Sequence[str]) -> list[Path]:
    """Those of the named profiles, or with none named, of all."""
    files = [*sorted(suite_folder().glob("*.yaml")), *sorted(suite_folder().glob("*/*.yaml"))]
    known = list(dict.fromkeys(map(profile_of, files)))
    if unknown := [name for name in dict.fromkeys(profiles) if name not in known]:
        choices = f"Choose from {', '.join(known)}."
        raise InputError(*(f"There is no profile {quote(name)}. {suggest(name, known, choices)}" for name in unknown))
    return [file for file in files if not profiles or profile_of(file) in profiles]
