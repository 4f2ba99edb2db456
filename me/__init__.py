"""The Modeling Environment: a test harness for a DERMS. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from me.core.edm_core import run
    from me.derms.interface import DERMS, Setpoints
    from me.derms.views import Observation, Site
    from me.errors import InputError, MEError
    from me.grid_operator.rules.rule import Concern, GridState, Rule
    from me.inputs.source import DER, DERSource, SourceContext
    from me.protocols.protocol import Protocol, ProtocolContext
    from me.record.run import Run, load_run

__all__ = [
    "DER",
    "DERMS",
    "Concern",
    "DERSource",
    "GridState",
    "InputError",
    "MEError",
    "Observation",
    "Protocol",
    "ProtocolContext",
    "Rule",
    "Run",
    "Setpoints",
    "Site",
    "SourceContext",
    "load_run",
    "run",
]

# Imported on first use, so that `me --help` does not wait for NumPy and OpenDSS.
_HOMES = {
    "DER": "me.inputs.source",
    "DERMS": "me.derms.interface",
    "Setpoints": "me.derms.interface",
    "Observation": "me.derms.views",
    "Protocol": "me.protocols.protocol",
    "ProtocolContext": "me.protocols.protocol",
    "Site": "me.derms.views",
    "Concern": "me.grid_operator.rules.rule",
    "GridState": "me.grid_operator.rules.rule",
    "Rule": "me.grid_operator.rules.rule",
    "DERSource": "me.inputs.source",
    "InputError": "me.errors",
    "MEError": "me.errors",
    "Run": "me.record.run",
    "SourceContext": "me.inputs.source",
    "load_run": "me.record.run",
    "run": "me.core.edm_core",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'me' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
