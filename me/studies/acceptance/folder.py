"""A suite's folder, and what the suite adds to the run folders in it."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from me.errors import InputError
from me.files.copies import link_file
from me.files.text import write_atomically
from me.phrases import short_path
from me.record.folder import FORMAT_VERSION, REPORT, SITE, SUMMARY, claim_folder, json_bytes, write_json
from me.record.run import Verdict
from me.report.page import PLOTLY, plotly_js
from me.studies.acceptance.request import SuiteScenario

OUTPUT = "output.log"

_RUNS = "runs"


def run_folder(suite_folder: Path, scenario: SuiteScenario) -> Path:
    return suite_folder / _RUNS / scenario.name


def check_free(out: Path | None) -> None:
    if out and any((out / name).exists() for name in (SUMMARY, REPORT, PLOTLY, _RUNS)):
        cause = "already holds a run or a suite, or files that a suite would replace"
        raise InputError(f"{short_path(out)} {cause}. Choose another folder, or remove it.")


def claim(out: Path | None) -> Path:
    running = {"format_version": FORMAT_VERSION, "status": "running", "scenarios": []}
    folder = claim_folder(out, "acceptance", {SUMMARY: json_bytes(running, indent=2)})
    (folder / SITE).unlink(missing_ok=True)  # the token by which an existing folder is claimed
    write_atomically(folder / PLOTLY, plotly_js().encode())
    return folder


def complete(suite_folder: Path, folder: Path, printed: str) -> None:
    """Give a run folder what its process printed, and the script that its report needs."""
    if printed:
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / OUTPUT, printed.encode(errors="replace"))
    if (folder / REPORT).exists():
        link_file(suite_folder / PLOTLY, folder / PLOTLY)


def mark_as_died(folder: Path, cause: str) -> None:
    """A run whose process died could not say so itself. It has failed, whatever its summary said by then."""
    _amend(folder, status="failed", checks=[asdict(Verdict(False, cause, name="derms"))])


def mark_as_interrupted(folder: Path, cause: str) -> None:
    _amend(folder, status="interrupted", error=cause)


def _amend(folder: Path, **keys: Any) -> None:
    write_json(folder / SUMMARY, json.loads((folder / SUMMARY).read_bytes()) | keys, indent=2)
