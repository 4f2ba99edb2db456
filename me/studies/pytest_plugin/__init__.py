"""A pytest plugin that collects scenario files as tests.

pytest loads it in every project that has ME installed, so it imports the rest of ME only when it meets a scenario.
"""

import re
from fnmatch import fnmatch
from pathlib import Path

import pytest

_PATTERNS = ["*.me.yaml", "*.me.yml"]
_LOOKED_AT = 2**20  # bytes of a file
_KEY = r"""(?:^|[\s{{,])["']?(?:{})["']?\s*:"""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("me", "scenarios of the Modeling Environment")
    group.addoption(
        "--me-set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="Replace a key in every scenario, as `me run --set` does. May be repeated.",
    )
    group.addoption("--me-out", metavar="DIR", help="Keep the run folders here. Default: pytest's temporary folder.")
    parser.addini("me_scenarios", "Patterns of the files that are scenarios.", type="args", default=_PATTERNS)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix.lower() not in (".yaml", ".yml"):
        return None
    matches = any(
        fnmatch(file_path.as_posix(), f"*/{pattern}") if "/" in pattern else fnmatch(file_path.name, pattern)
        for pattern in parent.config.getini("me_scenarios")
    )
    if not (matches or (parent.session.isinitpath(file_path) and _looks_like_a_scenario(file_path))):
        return None
    from me.studies.pytest_plugin.items import ScenarioFile

    return ScenarioFile.from_parent(parent, path=file_path)


def _looks_like_a_scenario(path: Path) -> bool:
    """By its text, so that a scenario with a slip in its YAML is still one, and another plugin's file is left alone."""
    try:
        with path.open("rb") as file:
            text = file.read(_LOOKED_AT).replace(b"\0", b"").decode("ascii", "ignore")  # also if it is UTF-16
    except OSError:
        return False
    return all(re.search(_KEY.format(keys), text) for keys in ("model", "feeder|der_sources|grid_operator|derms"))
