"""Files for a user to start from: the study of `me init`, and the feeder of `me model homes`."""

import os
import re
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from me.errors import InputError
from me.findings import Findings
from me.phrases import count, short_path, some

_PACKAGE = Path(__file__).parent.parent
_PATH_IN_SCENARIO = re.compile(r"\.\./([\w./-]+)")


def shipped() -> Path:
    """The folder that holds config/, models/, der_inputs/ and go_schedules/: in the wheel, or the checkout."""
    return _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent


def write_starter(folder: Path) -> Path:
    """Write the demo scenario with the files that it names, and return its path. Nothing is overwritten."""
    scenario = (shipped() / "config" / "starter.yaml").read_text(encoding="utf-8")
    files = {Path("scenario.yaml"): _PATH_IN_SCENARIO.sub(r"\1", scenario).encode()}
    for name in _PATH_IN_SCENARIO.findall(scenario):
        source = shipped() / name
        for path in sorted(source.iterdir()) if source.is_dir() else [source]:
            files[path.relative_to(shipped())] = path.read_bytes()
    write_new(folder, files)
    return folder / "scenario.yaml"


def write_homes(
    master: Path, folder: Path, homes: int | None, home_w: float, topology: Path | None
) -> tuple[list[str], str]:
    """Write a feeder of homes, and solve it. Returns the warnings, and a sentence on what it draws."""
    from me.grid_operator.topology import GOTopologyProcessor
    from me.model.homes import FEEDER, homes_files
    from me.model.opendss.circuit import Circuit
    from me.model.opendss.overview import overview

    findings = Findings()
    with closing(Circuit(master, findings)) as circuit:
        groups = GOTopologyProcessor(topology, circuit.feeder, findings).groups if topology else None
        findings.raise_errors()
        files = homes_files(circuit, groups, homes, home_w, folder, findings)
    write_new(folder, {Path(name): text.encode() for name, text in files.items()})
    with closing(Circuit(folder / FEEDER, findings)) as circuit:
        facts, buses = overview(circuit), count(len(circuit.feeder.buses), "bus", "buses")
    return (
        findings.warnings,
        f"It has {buses}; draws {facts['draws']}; and has voltages of {facts['voltages']}.",
    )


def refuse_existing(folder: Path, names: Iterable[Path]) -> None:
    if existing := [str(name) for name in names if os.path.lexists(folder / name)]:
        raise InputError(f"{short_path(folder)} already has {some(existing)}. Choose another folder.")


def write_new(folder: Path, files: dict[Path, bytes]) -> None:
    refuse_existing(folder, files)
    try:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{short_path(folder)} cannot be written: {error.strerror}. Choose another folder.") from None
