"""A run's ordered list of components, and the calls of their hooks."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial, reduce
from typing import Any

from me.components import SECTIONS
from me.components.component import Component, ComponentContext, Section, Simulation
from me.core.configuration import Scenario
from me.errors import MEError
from me.files.parts import Family, Part, blame, blamed, close_part
from me.phrases import iso
from me.record.context import Context
from me.record.journal import Journal

OWN_COMPONENTS: Family[Component] = Family(Component, {})
_HOOKS = ("prepare", "before_step", "on_measurement", "after_step", "finish", "close", "charts")


def _has_hook(part: Part[Component], name: str) -> bool:
    return getattr(type(part.instance), name) is not getattr(Component, name)


class Components:
    """The components that a scenario turns on: ME's own in their order, and then the user's."""

    def __init__(self, scenario: Scenario, journal: Journal) -> None:
        self._scenario, self._journal = scenario, journal
        self.parts: list[Part[Component]] = []
        self._alike: Counter[str] = Counter()
        self.resolved: dict[str, Any] = {}  # the keys that are lists of parts
        self.opened: list[tuple[Part[Component], list[str]]] = []  # with the tables of each
        findings, errors_before = journal.findings, len(journal.findings.errors)
        for section in SECTIONS:
            with findings.collect():
                self.parts += self._of_section(section)
        own = OWN_COMPONENTS.build_all(scenario.config.components, scenario.document, ("components",), findings)
        self.parts += own
        for part in own:
            if not any(_has_hook(part, hook) for hook in _HOOKS):
                findings.error(f"{part.place}: {part.name} has none of the hooks {', '.join(_HOOKS)}. Add one.")
        self.resolved["components"] = [part.settings for part in own]
        # Where it is not, what needs a component's tables must not add an error of its own.
        self.whole = len(findings.errors) == errors_before and not any(scenario.has_error(*s.key) for s in SECTIONS)

    @property
    def measures(self) -> list[str]:
        return [table for part in self.parts for table in part.instance.measures]

    @property
    def operations(self) -> set[str]:
        return {kind for part in self.parts for kind in part.instance.operations}

    def prepare(self, simulation: Simulation | None, cleanup: ExitStack) -> None:
        """`simulation` is None if input errors have kept the feeder or the DERs from being known."""
        errors_before = len(self._journal.findings.errors)
        for part in self.parts if simulation else ():
            assert simulation
            self._prepare(part, simulation, cleanup)
        self.whole &= len(self._journal.findings.errors) == errors_before and len(self.opened) == len(self.parts)

    def add(self, components: Sequence[Component], simulation: Simulation | None, cleanup: ExitStack) -> None:
        """Those that no key of the scenario names, once the others are prepared."""
        for part in (Part(each, "", {"type": type(each).__name__}) for each in components):
            if simulation:
                self.parts.append(part)
                self._prepare(part, simulation, cleanup)

    def _prepare(self, part: Part[Component], simulation: Simulation, cleanup: ExitStack) -> None:
        self._alike[part.name] += 1
        seed, stream = self._scenario.config.simulation.seed, f"{part.name} {self._alike[part.name]}"
        context = ComponentContext(simulation, self._journal, seed, stream, part.place)
        cleanup.callback(close_part, part, self._journal.warn)
        with self._journal.findings.collect(), blame(part.call("prepare")):
            part.instance.prepare(context)
        self.opened.append((part, context.tables))

    def hook(self, name: str) -> list[Callable[[Any], None]]:
        """The methods of this name that do something, to be called in turn."""
        parts = (part for part in self.parts if _has_hook(part, name))
        return [partial(self._call, part, name) if part.is_users else getattr(part.instance, name) for part in parts]

    def _call(self, part: Part[Component], hook: str, argument: Any) -> None:
        try:
            getattr(part.instance, hook)(argument)
        except (Exception, SystemExit) as error:
            if type(error) is MEError:  # such as a full disk
                raise
            raise blamed(f"{part.call(hook)}, at {iso(self._journal.time)},", error) from error

    def _of_section(self, section: Section) -> Iterator[Part[Component]]:
        scenario, findings = self._scenario, self._journal.findings
        if (value := reduce(getattr, section.key, scenario.config)) is None:
            return
        if section.family:
            value = section.family.build_all(value, scenario.document, section.key, findings)
            self.resolved[section.key[-1]] = [part.settings for part in value]

        def place_of(*keys: str) -> str:
            return scenario.document.place((*section.key, *keys))

        context = Context(scenario.clock, self._journal, scenario.config.simulation.seed, section.key[-1], place_of())
        yield Part(section.make(value, context, place_of), place_of(), {"type": section.key[-1]})
