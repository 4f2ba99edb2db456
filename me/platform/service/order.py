"""A request to start a simulation, in either of its forms. Numbers and booleans may come as text."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from me.errors import InputError
from me.model.cim.document import Generation
from me.model.loads import LoadSettings


class StartRequest(BaseModel):
    """A client's request to start a simulation, with its fields under GridAPPS-D's own names."""

    model_config = ConfigDict(allow_inf_nan=False)

    Line_name: str
    start_time: Annotated[int, Field(ge=0, le=10**11)]
    duration: Annotated[int, Field(ge=1)]
    run_realtime: bool = True
    pause_after_measurements: bool = False
    load_scaling_factor: Annotated[float, Field(ge=0)] = 1.0
    z_fraction: float = 0.0
    i_fraction: float = 0.0
    p_fraction: float = 0.0
    schedule_name: str | None = None
    randomize_zipload_fractions: bool = False
    use_houses: bool = False
    extras: list[str] = Field(default_factory=list)  # parts of the request that the service does not carry out

    @property
    def loads(self) -> LoadSettings:
        fractions = [self.z_fraction, self.i_fraction, self.p_fraction]
        shares = [fraction / sum(fractions) for fraction in fractions] if sum(fractions) else None
        return LoadSettings(scale=self.load_scaling_factor, zip=shares)

    @property
    def left_out(self) -> list[str]:
        keys = ("schedule_name", "randomize_zipload_fractions", "use_houses")
        return [key for key in keys if getattr(self, key)] + self.extras


def read_order(request: dict[str, Any], generation: Generation) -> StartRequest:
    try:
        start = StartRequest.model_validate(_values(request, generation))
        _ = start.loads
    except ValidationError as error:
        raise InputError(*(f"{detail['loc'][0]}: {detail['msg']}." for detail in error.errors())) from None
    except (AttributeError, TypeError, LookupError):
        raise InputError("A section of the request is not a JSON object. Make it one.") from None
    return start


def _values(request: dict[str, Any], generation: Generation) -> dict[str, Any]:
    is_new = generation is Generation.NEW
    systems = (is_new and request.get("power_system_configs")) or [request.get("power_system_config")]
    if len(systems) != 1 or not systems[0]:
        keys = "power_system_configs or power_system_config" if is_new else "power_system_config"
        raise InputError(f"The request must name one feeder, in {keys}.")
    timing = request.get("simulation_config") or {}
    creation = (systems[0].get("simulator_config") or timing).get("model_creation_config") or {}
    extras = {
        "applications": (request.get("application_config") or {}).get("applications"),
        "service_configs": request.get("service_configs"),
        "test_config": (request.get("test_config") or {}).get("events"),
        "model_state": any((creation.get("model_state") or {}).values()),
    }
    values = systems[0] | timing | creation | {"extras": [key for key, asked in extras.items() if asked]}
    return dict(values if is_new else values | {"pause_after_measurements": False})
