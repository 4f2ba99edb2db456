"""The query parameter `keys`, by which a client chooses what an answer has."""

from collections.abc import Sequence
from typing import Any

from me.fields import fields_of
from me.phrases import quote, suggest

_ONLY_IF_NAMED = ("elements",)  # they cost time


class Keys:
    """The keys of one kind of answer."""

    def __init__(self, declared: type, always: Sequence[str] = ()) -> None:
        self._known, self._always = tuple(fields_of(declared)), always
        self._usual = tuple(key for key in self._known if key not in _ONLY_IF_NAMED)

    def chosen(self, values: Sequence[str]) -> tuple[str, ...]:
        """From the parameter's values, each a key or several with commas between."""
        if not values:
            return self._usual
        named = [key.strip() for value in values for key in value.split(",") if key.strip()]
        for key in (key for key in named if key not in self._known):
            hint = suggest(key, self._known, f"Choose from {', '.join(self._known)}.")
            raise ValueError(f"keys: there is no key {quote(key)}. {hint}")
        return tuple(key for key in self._known if key in named or key in self._always)

    @property
    def openapi(self) -> dict[str, Any]:
        beside = f", beside {' and '.join(self._always)}" if self._always else ""
        parameter = {
            "name": "keys",
            "in": "query",
            "explode": False,
            "description": f"The only keys that the answer is to have{beside}. Left out, it has all but elements.",
            "schema": {"type": "array", "items": {"type": "string", "enum": list(self._known)}},
        }
        return {"parameters": [parameter]}
