"""A sweep's folder: its runs, their baseline runs, and the record by which a run is known to be still good."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import locket

from me.errors import InputError, MEError
from me.files.copies import link_file
from me.files.text import write_atomically
from me.phrases import short_path
from me.record.folder import FORMAT_VERSION, REPORT, SUMMARY, folder_name, write_json
from me.report.page import PLOTLY, plotly_js
from me.studies.inputs import Digests, Inputs, code_digest
from me.studies.records import Ending, Job
from me.studies.request import Request, Values, text_of

_LOCK = ".sweep.lock"
_RECORD = "made_from.json"
_OUTPUT = "output.log"


def default_folder(request: Request) -> Path:
    """The same for the same scenario and keys, so that the same command takes the sweep up again."""
    digest = _digest(str(request.config.absolute()), request.fixed, list(request.vary), request.keys)
    return Path("runs", f"{folder_name(request.config.stem)}-sweep-{digest[:6]}")


class Store:
    """A sweep's folder of runs, with the records that tell whether a finished run can be reused."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.stale: set[str] = set()  # what has changed since runs were made that are now done again
        self._digests, self._code = Digests(), code_digest()

    def check_free(self) -> None:
        if self.folder.exists() and not (self.folder / _LOCK).exists():
            ours = (SUMMARY, REPORT, PLOTLY, "runs", "twins", "table.csv", "table.parquet", "limits.csv")
            if not self.folder.is_dir() or any((self.folder / name).exists() for name in ours):
                cause = "holds a run, or files that a sweep would replace" if self.folder.is_dir() else "is a file"
                raise InputError(f"{short_path(self.folder)} {cause}. Choose another folder.")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with ExitStack() as held:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(locket.lock_file(str(self.folder / _LOCK), timeout=0))
            except locket.LockError:
                cause = "is in use by another sweep. Wait for it, or choose another folder"
                raise InputError(f"{short_path(self.folder)} {cause}.") from None
            except OSError as error:
                cause = f"cannot be the sweep's folder: {error.strerror}. Choose another"
                raise InputError(f"{short_path(self.folder)} {cause}.") from None
            write_json(self.folder / SUMMARY, {"format_version": FORMAT_VERSION, "status": "running", "limit": None})
            for name in (REPORT, "table.csv", "table.parquet", "limits.csv"):
                (self.folder / name).unlink(missing_ok=True)
            script = plotly_js().encode()
            if not (self.folder / PLOTLY).exists() or (self.folder / PLOTLY).read_bytes() != script:
                write_atomically(self.folder / PLOTLY, script)
            yield

    def run_folder(self, config: Path, overrides: dict[str, Any], values: Values, seed: int) -> Path:
        name = folder_name("_".join(map(text_of, values.values())).replace("-", "m"))[:40] if values else "run"
        digest = _digest(str(config.absolute()), list(overrides.items()))
        return self.folder / "runs" / f"{name}_seed{seed}-{digest[:12]}"

    def twin_folder(self, baseline: str, seed: int) -> Path:
        return self.folder / "twins" / f"seed{seed}-{baseline[:16]}"

    def note(self, inputs: Inputs) -> None:
        """Take the digests before a run can change the files."""
        for path in inputs.read | inputs.likely:
            self._digests.of(path)

    def has(self, folder: Path, inputs: Inputs) -> bool:
        """Whether a finished run is there that was made from what is there now."""
        try:
            record = json.loads((folder / _RECORD).read_bytes())
            made_from = {Path(path): digest for path, digest in record["inputs"].items()}
            finished = json.loads((folder / SUMMARY).read_bytes())["status"] in ("passed", "failed")
            whole = all((folder / name).stat().st_size == size for name, size in record["sizes"].items())
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return False
        changed = [path for path, digest in made_from.items() if digest is None or digest != self._digests.of(path)]
        causes = set(map(short_path, changed or inputs.read - made_from.keys()))
        causes |= {"ME"} if record.get("code") != self._code else set()
        self.stale |= causes
        return finished and whole and not causes

    def keep(self, job: Job, inputs: Inputs, ending: Ending) -> None:
        """The record comes last. A run that ended in an error gets none, and is tried again by the next start."""
        if changed := self._digests.changed(inputs.read | {path for path in ending.read if path.suffix == ".py"}):
            raise MEError(f"{short_path(changed[0])} changed while the sweep was running. Start it again.")
        job.folder.mkdir(parents=True, exist_ok=True)
        if ending.output:
            (job.folder / _OUTPUT).write_text(ending.output, encoding="utf-8")
        if (job.folder / REPORT).exists():
            link_file(self.folder / PLOTLY, job.folder / PLOTLY)
        if ending.error:
            _mark_as_error(job.folder, ending.error)
            return
        outputs = ending.written | {path.parent for path in ending.written}
        there_before = {path for path in inputs.likely if self._digests.of(path)}
        paths = sorted(inputs.read | (there_before | ending.read) - outputs)
        tables = job.folder.rglob("*.parquet/*.parquet")
        record = {
            "code": self._code,
            "inputs": {str(path): self._digests.of(path) for path in paths if not path.is_relative_to(self.folder)},
            "sizes": {str(path.relative_to(job.folder)): path.stat().st_size for path in tables},
        }
        write_json(job.folder / _RECORD, record, indent=2)

    def discard(self, folder: Path) -> None:
        (folder / _RECORD).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)


def _mark_as_error(folder: Path, error: str) -> None:
    """A run whose process died could not say so itself."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["status"] == "running":
            write_json(folder / SUMMARY, summary | {"status": "error", "error": error}, indent=2)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
