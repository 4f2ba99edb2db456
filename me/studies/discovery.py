"""Finds the files that a scenario needs, beyond those that ME itself reads."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from me.core.setup import Setup
from me.derms.death import Watch
from me.derms.digests import root_of
from me.files.parts import Part
from me.phrases import short_path
from me.record.folder import SUMMARY
from me.studies.inputs import FileMonitor, Inputs, files_beside, files_in, is_installed


def inputs_of(setup: Setup, monitor: FileMonitor) -> Inputs:
    document, findings, opened = setup.scenario.document, setup.journal.findings, monitor.read()
    folder = document.path.absolute().parent
    parts = setup.parts
    inputs = Inputs(read=set(findings.hashes) | {path.resolve() for path in opened if path.suffix == ".py"})
    inputs.spelled = opened | {document.path.absolute()} | set(_existing(folder, _texts(document.data)))

    settings = setup.resolved()
    settings["grid_operator"].pop("output", None)
    command = setup.derms.settings.get("command") or [] if setup.derms and not setup.derms.is_users else []
    working = folder
    if setup.derms:  # a program's working folder is searched below, and with a limit
        settings["derms"] = dict(settings["derms"])
        working = Path(settings["derms"].pop("program_folder" if setup.derms.is_users else "folder", None) or folder)
    inputs.spelled.add(working)
    words = [word.rpartition("=")[2] for word in _texts([command, [part.settings for part in parts if part.is_users]])]
    inputs.likely |= {path for path in (*_existing(folder, words), *_existing(working, words)) if path.is_file()}
    inputs.likely |= {Path(found) for found in map(shutil.which, command[:1]) if found and os.sep not in command[0]}
    for path in _existing(folder, filter(os.path.isabs, _texts(settings))):
        if path.is_file():
            inputs.likely.add(path)
        elif path.is_dir() and path.parent != path and not is_installed(path / "_"):
            inputs.likely |= {path, *files_in(path, results_too=(path / SUMMARY).exists())}

    programs = {working, *(path.parent for path in _existing(working, command) if path.is_file())} if command else set()
    homes = {home for part in parts if part.is_users for home in _home_of(part, inputs, folder)}
    if Watch.present and Watch.present.earlier:  # the DERMS was not loaded, so what it reads was not seen
        programs |= homes
    for home in programs | homes:
        if is_installed(home.resolve() / "_"):
            continue
        if (files := files_beside(home)) is None:
            files = set(home.glob("*.py"))
            findings.warn(
                f"{short_path(home)} holds too much to count as the input of your code, so only its .py files do. "
                "Give the code a folder of its own."
            )
        # What a program opens cannot be seen, nor what a library in C does, which is seldom text.
        inputs.likely |= files if home in programs else set(filter(_is_binary, files))
        inputs.beside |= files
    inputs.spelled |= inputs.likely | inputs.beside
    inputs.beside = {path.resolve() for path in inputs.beside | opened}
    inputs.likely = {path.resolve() for path in inputs.likely}
    return inputs


def _home_of(part: Part[Any], inputs: Inputs, folder: Path) -> Iterator[Path]:
    """The folders of a user's class: that of its file, or of its whole package."""
    name = part.settings["type"].rpartition(":")[0]
    if name.lower().endswith(".py"):
        yield Path(name).parent
        return
    if (top := sys.modules.get(name.partition(".")[0])) is None:  # a DERMS that has a stand-in
        inputs.import_from.append((root := root_of(name, folder)).resolve())
        yield root
        return
    for path in map(Path, getattr(top, "__path__", None) or [top.__file__ or ""]):
        if is_installed(path.resolve()):
            inputs.read |= {each.resolve() for each in path.rglob("*.py")} if path.is_dir() else {path.resolve()}
        else:
            inputs.import_from.append(path.parent.resolve())
            yield path if path.is_dir() else path.parent


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for each in data.values() if isinstance(data, dict) else data:
            yield from _texts(each)


def _existing(folder: Path, texts: Iterable[str]) -> Iterator[Path]:
    for text in texts:
        for name in {text, text.replace("\\", "/"), text.rpartition(":")[0]} - {""}:
            if os.path.exists(path := folder / name):  # noqa: PTH110 - Path.exists raises for an overlong name
                yield path


def _is_binary(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b"\0" in file.read(4096)
    return False
