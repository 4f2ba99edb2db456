"""Each DERMS against the scenarios that decide whether the suite judges it rightly."""

import pkgutil
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import me
from me.core.edm_core import EDMCore
from me.studies.acceptance.profiles import scenario_files
from mutants import from_the_manual, keeping, wrong

SCENARIOS = {path.stem: path for path in scenario_files([])}


class Trial(NamedTuple):
    """One DERMS in one scenario."""

    derms: str  # module:Class
    scenario: str
    words: str | None  # that the reason for failing must have; None if it must pass

    def misjudged(self) -> str:
        """What is wrong with the verdict, or nothing."""
        with (
            tempfile.TemporaryDirectory() as out,
            EDMCore(SCENARIOS[self.scenario], {"derms.type": self.derms}) as core,
        ):
            run = core.run(Path(out), report=False)
        reasons = " | ".join(f"{check.name}: {check.reason}" for check in run.checks if not check.passed)
        if self.words is None:
            return "" if run.passed else f"is sound, and failed {self.scenario}: {reasons}"
        if run.passed:
            return f"is wrong, and passed {self.scenario}."
        return "" if self.words in reasons else f'failed {self.scenario} without the words "{self.words}": {reasons}'


def trials() -> Iterator[Trial]:
    """A wrong DERMS fails the suite if it fails one scenario, so only that one is run.

    A sound one must pass all the scenarios of its profiles.
    """
    yield from _of(["mutants.sound", *_modules(wrong), *_modules(from_the_manual)], ["dispatch"])
    yield from _of(_modules(keeping), ["limits", "voltage"])


def _modules(package: ModuleType) -> list[str]:
    return [f"{package.__name__}.{each.name}" for each in pkgutil.iter_modules(package.__path__) if each.name != "base"]


def _of(modules: list[str], profiles: list[str]) -> Iterator[Trial]:
    everywhere = [(path.stem, None) for path in scenario_files(profiles)]
    for module in modules:
        for name, cls in vars(import_module(module)).items():
            if isinstance(cls, type) and issubclass(cls, me.DERMS) and cls.__module__ == module:
                cases = [cls.fails] if getattr(cls, "fails", None) else everywhere
                yield from (Trial(f"{module}:{name}", *case) for case in cases)
