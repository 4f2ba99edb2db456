"""What every process would work out alike from installed files, kept beside Python's bytecode and on its terms."""

import hashlib
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path

from me.files.text import write_atomically

_FOLDER = Path(cache_from_source(__file__)).parent


def cached(name: str, key: object, make: Callable[[], bytes]) -> bytes:
    """The `repr` of `key` must change whenever what `make` gives does."""
    if (content := recall(name, key)) is None:
        keep(name, key, content := make())
    return content


def recall(name: str, key: object) -> bytes | None:
    """None if it is missing, is for another key or is damaged."""
    with suppress(OSError):
        seal, _, content = (_FOLDER / name).read_bytes().partition(b"\n")
        return content if seal == _seal(key, content) else None
    return None


def keep(name: str, key: object, content: bytes) -> None:
    if not sys.dont_write_bytecode:
        with suppress(OSError):
            _FOLDER.mkdir(parents=True, exist_ok=True)
            write_atomically(_FOLDER / name, b"%b\n%b" % (_seal(key, content), content))


def _seal(key: object, content: bytes) -> bytes:
    return f"{hashlib.sha256(repr(key).encode()).hexdigest()} {zlib.crc32(content)}".encode()
