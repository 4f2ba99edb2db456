"""The kinds of service. A new one is a file here and a line below."""

from me.services.band import Band
from me.services.other import Other
from me.services.power_change import PowerChange, Signal
from me.services.request import Request

# Those that a scenario or a schedule can name.
NAMED_KINDS: list[type[Request]] = [
    Band,
    PowerChange,
]
_OTHER_KINDS: list[type[Request]] = [Signal, Other]
KINDS = {cls.kind: cls for cls in NAMED_KINDS + _OTHER_KINDS}
