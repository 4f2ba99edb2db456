"""Sets each of a sweep's scenarios up on this machine first, to find its errors, inputs and baseline run."""

import json
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from me.errors import InputError, MEError
from me.studies.records import Preview
from me.studies.request import Find, Request, Values, label_of
from me.studies.runner import Runners
from me.studies.scale import Scale


class Previews:
    """The trial set-ups of a sweep's scenarios, each made once, which find input errors before any run."""

    def __init__(self, request: Request, runners: Runners, at_once: int) -> None:
        self._request, self._runners, self._at_once = request, runners, at_once
        self._known: dict[str, Preview] = {}
        self._turn = threading.Lock()
        self.alone = self.local = self.name = ""
        self.first_seed = 0
        self.warnings: dict[str, None] = {}

    def turn(self) -> AbstractContextManager[Any]:
        """Held by whatever sets a scenario up, if no two may at one time."""
        return self._turn if self.alone else nullcontext()

    def of_overrides(self, overrides: dict[str, Any]) -> Preview:
        key = json.dumps(overrides)
        if key not in self._known:
            with self.turn():
                reply = self._runners.do("preview", self._request.config, overrides)
            self._known[key] = reply.value or Preview(crash=reply.death)
        return self._known[key]

    def of(self, batch: Sequence[Values]) -> list[Preview]:
        with ThreadPoolExecutor(self._at_once) as threads:
            return list(threads.map(self.of_overrides, map(self._request.overrides, batch)))

    def check(self) -> list[Scale]:
        """Raise one InputError for all that would keep a run from starting. Gives each search the values it may try."""
        find, combinations = self._request.find, self._request.combinations()
        ends = [{find.key: end} for end in (find.scale.low, find.scale.high)] if find else [{}]
        batch = [values | end for values in combinations for end in ends]
        self._learn(self.of(batch[:1]))  # by itself, to see whether two may be set up at once
        self._require(batch)
        return [self._scale(find, values) for values in combinations] if find else []

    def _learn(self, previews: list[Preview]) -> None:
        for preview in previews:
            if preview.name and not self.name:
                self.name, self.first_seed = preview.name, preview.seed
            self.alone, self.local = self.alone or preview.alone, self.local or preview.local
            self.warnings |= dict.fromkeys(preview.warnings)

    def _require(self, batch: list[Values]) -> None:
        previews = self.of(batch)
        self._learn(previews)
        found: dict[str, list[Values]] = {}
        for values, preview in zip(batch, previews, strict=True):
            for message in preview.errors:
                found.setdefault(message, []).append(values)
        if broken := next((preview for preview in previews if not preview.is_input), None):
            raise MEError(*broken.errors)
        if found:
            raise InputError(
                *(
                    message if len(at) == len(batch) else f"With {label_of(at[0])}: {message}"
                    for message, at in found.items()
                )
            )

    def _scale(self, find: Find, values: Values) -> Scale:
        """The finest whose values the key takes: any number, or whole numbers, steps or measurement intervals."""
        units = self.of([values | {find.key: find.scale.low}])[0].units
        for unit in (None, *units):
            scale = replace(find.scale, unit=unit)
            batch = [values | {find.key: value} for value in scale.finest()]
            if not any(preview.errors for preview in self.of(batch)):
                break
        try:
            self._require(batch + [values | {find.key: value} for value in scale.spread(find.probes)])
        except InputError as error:
            hint = "A search tries multiples of --precision, so set that to a step that the key takes."
            raise InputError(f"{error.faults[0]} {hint}") from None
        return scale
