"""The names in a run folder, and the claim that one run lays to it."""

import errno
import itertools
import json
import re
import secrets
import shutil
from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from me.errors import InputError, MEError
from me.files.text import write_atomically
from me.phrases import short_path
from me.record.tables import TABLES

FORMAT_VERSION = 1
SUMMARY = "summary.json"
SITE = "site.json"
SCENARIO = "scenario.resolved.yaml"
SERVICES = "services.json"
CHARTS = "charts.json"
SWEPT = "swept.json"
REPORT = "report.html"
DERMS_LOG = "derms.log"
CLOCK = "clock.txt"
PRICES = "prices.json"
PROTOCOLS = "protocols.json"
OBSERVATIONS = "observations"
TWIN = "twin"
NO_DERMS_RUN = "no_derms"
POSTED_SERVICES = "OutputtoGSP.xml"

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def table_folder(folder: Path, table: str) -> Path:
    """A table is a folder of Parquet files, since a single file is unreadable until it is closed."""
    return folder / f"{table}.parquet"


def folder_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip("-.")[:60] or "run"


def claim_folder(out: Path | None, name: str, files: Mapping[str, bytes], tables: Collection[str] = ()) -> Path:
    """The folder `out`, or a new one under runs/, with its first files. Of two runs that reach for one, one gets it."""
    try:
        if out is not None:
            if not _claim(out, files, tables):
                raise InputError(
                    f"{short_path(out)} already holds a run, or files that one would replace. "
                    "Choose another folder, or remove it."
                )
            return out.absolute()
        stem = f"{folder_name(name)}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        folders = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
        return next(folder for folder in folders if _claim(folder, files, tables)).absolute()
    except OSError as error:
        shown = short_path(out or Path("runs"))
        if error.errno in _OUT_OF_ROOM:
            raise MEError(f"ME could not write {shown}: {error.strerror}.") from error
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{shown} cannot be the run folder: {cause}. Choose another.") from None


def _claim(folder: Path, files: Mapping[str, bytes], tables: Collection[str]) -> bool:
    return _claim_existing(folder, files, [*TABLES, *tables]) if folder.exists() else _claim_new(folder, files)


def _claim_new(folder: Path, files: Mapping[str, bytes]) -> bool:
    """It appears with its files in one move, which fails if another run's is there."""
    draft = folder.with_name(f".run-{secrets.token_hex(8)}.tmp")
    try:
        draft.mkdir(parents=True)
        for name, content in files.items():
            (draft / name).write_bytes(content)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.exists():
                raise
            return False
        return True
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _claim_existing(folder: Path, files: Mapping[str, bytes], tables: Collection[str]) -> bool:
    """Whoever creates site.json has it. summary.json comes last, so a folder that has one has the others."""
    folder.mkdir(exist_ok=True)
    ours = [SUMMARY, SCENARIO, SERVICES, CHARTS, REPORT, DERMS_LOG, CLOCK, PRICES, PROTOCOLS, POSTED_SERVICES]
    ours += [OBSERVATIONS, TWIN, NO_DERMS_RUN]
    if any((folder / name).exists() for name in ours) or any(table_folder(folder, t).exists() for t in tables):
        return False
    try:
        (folder / SITE).touch(exist_ok=False)
    except FileExistsError:
        return False
    for name in sorted(files, key=lambda name: name == SUMMARY):
        write_atomically(folder / name, files[name])
    return True


def json_bytes(data: dict[str, Any], indent: int | None = None) -> bytes:
    return json.dumps(data, indent=indent, separators=None if indent else (",", ":"), allow_nan=False).encode() + b"\n"


def write_json(path: Path, data: dict[str, Any], indent: int | None = None) -> None:
    write_atomically(path, json_bytes(data, indent))
