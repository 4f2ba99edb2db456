"""A suite's folder, and what the suite adds to the run folders in it."""

from pathlib import Path

from me.errors import InputError
from me.files.copies import link_file
from me.files.text import write_atomically
from me.phrases import short_path
from me.record.folder import FORMAT_VERSION, REPORT, SITE, SUMMARY, claim_folder, json_bytes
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
