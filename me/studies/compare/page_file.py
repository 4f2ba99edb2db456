"""Where a comparison's page goes: never into a stored run or suite."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from me.errors import InputError, MEError
from me.files.text import write_atomically
from me.phrases import short_path
from me.record.folder import SUMMARY, folder_name


def check_page_file(file: Path) -> None:
    if os.path.exists(file) and not file.is_file():  # noqa: PTH110 - Path.exists raises for an overlong name
        raise InputError(f"--page {file} is {'a folder' if file.is_dir() else 'not a plain file'}. Name a file.")
    if stored := _stored_around(file):
        raise InputError(f"--page {file} lies in {short_path(stored)}, which holds results. Name a file outside it.")


def write_page(content: Callable[[Path], bytes], a: Path, b: Path, asked: Path | None) -> Path:
    """Left out, the file is under runs/, or else in a new temporary folder."""
    name = f"compare-{'-'.join(folder_name(each.resolve().name) for each in (a, b))}.html"
    try:
        if asked:
            return _write(asked, content)
        with suppress(OSError):
            if not _stored_around(file := Path("runs", name)):
                return _write(file, content)
        return _write(Path(tempfile.mkdtemp(prefix="me-"), name), content)
    except OSError as error:
        raise MEError(f"ME could not write the page {asked or name}: {error.strerror or error}.") from error


def _write(file: Path, content: Callable[[Path], bytes]) -> Path:
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, content(file))
    return file


def _stored_around(file: Path) -> Path | None:
    """The folder of a run, a suite or a sweep that the file would be in."""
    for folder in file.resolve().parents:
        with suppress(OSError), (folder / SUMMARY).open("rb") as summary:
            if b'"format_version"' in summary.read(200):
                return folder
    return None
