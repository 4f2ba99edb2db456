"""The DERMS of a stored run, as its resolved scenario and `--set` describe it."""

import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from me.core.derms_setup import build_derms
from me.derms.connection import Connection
from me.derms.http.server import HTTPDERMS
from me.derms.interface import DERMS
from me.derms.links.settings import LinkSettings
from me.errors import InputError
from me.files.parts import Part
from me.files.settings import check_settings
from me.files.yaml_file import RELATIVE_TO, Document, read_yaml
from me.findings import Findings
from me.phrases import quote, short_path
from me.record.folder import SCENARIO
from me.record.run import Run, damage_to


@dataclass(frozen=True)
class ReplaySettings:
    """What a replay takes from the scenario."""

    derms: Part[DERMS | Connection]
    was_waited_for: bool  # whether each step of the stored run waited for its DERMS
    links: list[LinkSettings]
    seed: int
    has_prices: bool
    document: Document


def read_settings(run: Run, overrides: Mapping[str, Any], findings: Findings) -> ReplaySettings:
    """A path in `overrides` is relative to the working folder."""
    document, shown = read_yaml(run.folder / SCENARIO, findings), short_path(run.folder)
    with damage_to(document.path):
        stored, seed = dict(document.data["derms"]), int(document.data["simulation"]["seed"])
        has_prices, links = bool(document.data["grid_operator"].get("market")), list(document.data["links"])
    if stored["type"] in ("files", "external") or stored.get("protocols"):
        way = "through files" if stored["type"] == "files" else "by a field protocol"
        hint = f"`me view {shown}` shows what it was told and sent."
        raise InputError(f"{shown} cannot be replayed: its DERMS worked {way}, not by Python or HTTP alone. {hint}")
    document.set(RELATIVE_TO, Path.cwd())
    if ":" not in stored["type"] and overrides.get("derms.type", stored["type"]) != stored["type"]:
        document.set("derms", {})  # the keys of one of ME's types are no other's
    for key, value in overrides.items():
        if key.strip().split(".")[0] != "derms":
            cause = "a replay takes all but the DERMS from the stored run"
            raise InputError(f"--set {quote(key)} cannot act, since {cause}. Set only keys of `derms`.")
        document.set(key, value)
    entry = document.data["derms"]
    if isinstance(entry, dict):
        entry = {key: value for key, value in entry.items() if value is not None}
        entry |= {"type": _found(entry["type"], run)} if isinstance(entry.get("type"), str) else {}
    derms = build_derms(entry, document, findings)
    checked = [check_settings(LinkSettings, each, document, ("links", n), findings)[0] for n, each in enumerate(links)]
    findings.raise_errors()
    assert derms
    if isinstance(derms.instance, HTTPDERMS):
        derms.instance.timeout = derms.instance.timeout if "derms.timeout" in overrides else math.inf
    elif not isinstance(derms.instance, DERMS):
        raise InputError(f"{derms.place}: a replay needs a DERMS in Python, or of the type http.")
    was_waited_for = stored["type"] != "http" or run.site.clock.pace is None
    return ReplaySettings(derms, was_waited_for, [each for each in checked if each], seed, has_prices, document)


def _found(type_name: str, run: Run) -> str:
    """A class is looked for from the working folder, and then from the scenario's, which is the run's first input."""
    home, _, name = type_name.strip().rpartition(":")
    folders = [Path.cwd(), *(Path(scenario).parent for scenario in list(run.summary["inputs"])[:1])]
    if not home.lower().endswith(".py"):
        sys.path += map(str, folders * bool(home))
        return type_name
    for path in (folder / home for folder in folders):
        if os.path.isfile(path):  # noqa: PTH113 - Path's raises if overlong
            return f"{path}:{name}"
    raise InputError(f"The DERMS's file {quote(home)} does not exist. Name it with --set derms.type=FILE.py:{name}.")
