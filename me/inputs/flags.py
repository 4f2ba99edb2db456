"""DERs that report only a flag, which their nameplate turns into watts (Keene 2022, 4.1.3.1)."""

import re
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from me.arrays import Complexes
from me.errors import InputError
from me.files.settings import Duration, InputPath
from me.inputs.live_folder import LiveFolder, Reading, Unfinished
from me.inputs.source import DER, SIGNS, DERSource, Positive, SourceContext
from me.phrases import quote, short_path, some

Watts = Annotated[float, Field(gt=0)]

_FLAGS = {"off": 0, "import": 1, "importing": 1, "export": -1, "exporting": -1}


@dataclass
class FlagDERS(DERSource):
    """The source `flags`: a folder with a live file for each DER."""

    kind: ClassVar[str] = "flags"
    live: ClassVar[bool] = True

    path: InputPath
    rated_w: Watts | dict[str, Watts]  # of every DER, or by id
    on: Positive = "load"
    stale_after: Duration = 3

    def prepare(self, context: SourceContext) -> None:
        flags = _FLAGS | {"on": SIGNS[self.on]}
        self._folder = LiveFolder(self.path, lambda text: _parse_flag(text, flags), self.stale_after, context)
        ids = [der.id for der in self._folder.ders]
        given = self.rated_w if isinstance(self.rated_w, dict) else dict.fromkeys(ids, self.rated_w)
        nameplates = {name.lower(): watts for name, watts in given.items()}
        if missing := [name for name in ids if name.lower() not in nameplates]:
            raise InputError(
                f"{short_path(self.path)} has {some(missing)}, for which rated_w has no nameplate. Add it."
            )
        if unused := sorted(set(nameplates) - {name.lower() for name in ids}):
            context.warn(f"rated_w has a nameplate for {some(unused)}, which {short_path(self.path)} has no file for.")
        self._rated_w = np.array([nameplates[name.lower()] for name in ids])

    def ders(self) -> list[DER]:
        return self._folder.ders

    def power(self, time: float) -> Complexes:
        return np.asarray(self._folder.values(time) * self._rated_w)


def _parse_flag(text: str, flags: dict[str, int]) -> Reading:
    """The one flag in the text. A label may stand before it, as in `state,on`."""
    words = re.findall(r"[^\s,;\"'\x00]+", text.lower())
    last = words[-1] if words else ""
    if last in flags and len({flags[word] for word in words if word in flags}) == 1:
        return Reading(flags[last])
    if any(flag.startswith(last) and flag != last for flag in flags):
        raise Unfinished("is half written." if last else "is empty.")
    raise ValueError(f"holds {quote(text.strip())}. Write one of on, off, import and export.")
