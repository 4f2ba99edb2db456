"""The two containers of what a DERMS sees. In both, each key is also an attribute."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

Makers = Mapping[str, Callable[[], Any]]


class Record(dict[str, Any]):
    """A dictionary whose keys are also attributes. A subclass declares them, for an editor and for the HTTP schema."""

    __slots__ = ()

    if not TYPE_CHECKING:  # so that a type checker knows only the declared names

        def __getattr__(self, name):
            try:
                return self[name]
            except KeyError:
                raise AttributeError(f"there is no {name!r} among {', '.join(self)}") from None


class Lazy(Mapping[str, Any]):
    """A mapping whose values are made when they are first read, so that a DERMS pays only for what it looks at."""

    def __init__(self, makers: Makers) -> None:
        self._makers = makers
        self._made: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        if key not in self._made:
            self._made[key] = self._makers[key]()
        return self._made[key]

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name.startswith("_") or name not in self._makers:
                raise AttributeError(f"{type(self).__name__} has no {name!r}")
            return self[name]

    def __contains__(self, key: object) -> bool:
        return key in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._makers]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self)}>"
