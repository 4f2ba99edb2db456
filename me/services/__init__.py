"""The kinds of service. A new one is a file here and a line below."""

from me.services.band import Band
from me.services.disconnect import Disconnect
from me.services.flow_limit import FlowLimit
from me.services.generation_limit import GenerationLimit
from me.services.meter_limit import ExportLimit, ImportLimit
from me.services.other import Other
from me.services.power_change import PowerChange, Signal
from me.services.reactive_change import ReactiveChange
from me.services.request import Request
from me.services.volt_var import VoltVar

# Those that a scenario or a schedule can name.
NAMED_KINDS: list[type[Request]] = [
    Band,
    Disconnect,
    ExportLimit,
    FlowLimit,
    GenerationLimit,
    ImportLimit,
    PowerChange,
    ReactiveChange,
    VoltVar,
]
_OTHER_KINDS: list[type[Request]] = [Signal, Other]
KINDS = {cls.kind: cls for cls in NAMED_KINDS + _OTHER_KINDS}
