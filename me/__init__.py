"""The Modeling Environment: a test harness for a DERMS. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from me.checks.check import Check, CheckContext
    from me.components.component import Component, ComponentContext
    from me.core.edm_core import run
    from me.derms.context import DERMSContext
    from me.derms.interface import DERMS, Setpoints
    from me.derms.views import Observation, Site
    from me.errors import DERMSFailure, InputError, MEError
    from me.fields import Column
    from me.grid_operator.rules.rule import Concern, GridState, Rule, ServiceArea
    from me.inputs.inverters.source import InverterSource
    from me.inputs.source import DER, ControllableSource, DERSource, SourceContext, Target
    from me.protocols.protocol import Protocol, ProtocolContext
    from me.record.chart import Chart
    from me.record.run import Run, Verdict, load_run
    from me.services.request import Request

__all__ = [
    "DER",
    "DERMS",
    "Chart",
    "Check",
    "CheckContext",
    "Column",
    "Component",
    "ComponentContext",
    "Concern",
    "ControllableSource",
    "DERMSContext",
    "DERMSFailure",
    "DERSource",
    "GridState",
    "InputError",
    "InverterSource",
    "MEError",
    "Observation",
    "Protocol",
    "ProtocolContext",
    "Request",
    "Rule",
    "Run",
    "ServiceArea",
    "Setpoints",
    "Site",
    "SourceContext",
    "Target",
    "Verdict",
    "load_run",
    "run",
]

# Imported on first use, so that `me --help` does not wait for NumPy and OpenDSS.
_HOMES = {
    "Chart": "me.record.chart",
    "Check": "me.checks.check",
    "CheckContext": "me.checks.check",
    "Column": "me.fields",
    "Component": "me.components.component",
    "ComponentContext": "me.components.component",
    "Concern": "me.grid_operator.rules.rule",
    "ControllableSource": "me.inputs.source",
    "DER": "me.inputs.source",
    "DERMS": "me.derms.interface",
    "DERMSContext": "me.derms.context",
    "DERMSFailure": "me.errors",
    "DERSource": "me.inputs.source",
    "GridState": "me.grid_operator.rules.rule",
    "InputError": "me.errors",
    "InverterSource": "me.inputs.inverters.source",
    "MEError": "me.errors",
    "Observation": "me.derms.views",
    "Protocol": "me.protocols.protocol",
    "ProtocolContext": "me.protocols.protocol",
    "Request": "me.services.request",
    "Rule": "me.grid_operator.rules.rule",
    "Run": "me.record.run",
    "ServiceArea": "me.grid_operator.rules.rule",
    "Setpoints": "me.derms.interface",
    "Site": "me.derms.views",
    "SourceContext": "me.inputs.source",
    "Target": "me.inputs.source",
    "Verdict": "me.record.run",
    "load_run": "me.record.run",
    "run": "me.core.edm_core",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'me' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
