"""What passes between a suite and the forks that do its scenarios. It imports nothing heavy."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class ScenarioJob:
    """A scenario with its overrides, and the working folder and environment of the user who asks for it."""

    file: Path
    overrides: dict[str, Any]
    cwd: Path = field(default_factory=Path.cwd)
    environment: dict[str, str] = field(default_factory=lambda: dict(os.environ))


@dataclass(frozen=True)
class Problem:
    """Why a scenario has no verdict."""

    messages: list[str]
    exit_code: int


@dataclass(frozen=True)
class Trial:
    """What setting one scenario up shows about all of them."""

    derms: dict[str, Any] | None = None  # its keys, as resolved
    alone: str = ""  # why no two runs may go at the same time
