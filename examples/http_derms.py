"""A DERMS that speaks HTTP with the standard library alone. It uses only batteries and PV.

It shares a change of power among a group's DERs, and passes on the limits and curves that they can keep by themselves.

me accept --profile dispatch --set "derms={type: http, command: [python, examples/http_derms.py]}"
"""

import json
import os
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

connection = HTTPConnection(urlsplit(os.environ["ME_URL"]).netloc)
headers = {"Content-Type": "application/json", "Authorization": f"Bearer {os.environ.get('ME_TOKEN')}"}


def call(method: str, route: str, body: Any = None) -> Any:
    connection.request(method, route, None if body is None else json.dumps(body).encode(), headers)
    response = connection.getresponse()
    answer = json.load(response)
    if response.status != 200:
        raise SystemExit(f"{route}: {response.status} {answer['detail']}")
    return answer


def requested_w(services: list[Any], time: float) -> dict[str, float]:
    requests: dict[str, float] = {}
    for service in services:
        if time >= service["begins"]:
            size = abs(service["power_w"])
            if service["ramp_w_per_s"]:
                size = min(size, service["ramp_w_per_s"] * (time - service["begins"]))
            requests[service["group"]] = requests.get(service["group"], 0) + (size if service["power_w"] > 0 else -size)
    return requests


def room_w(nameplate: Any, state: Any, request_w: float, step_s: float) -> float:
    """How much a DER can give in the direction of the request. A battery does not go under its reserve."""
    if request_w > 0:
        return state["max_p_w"] - state["own_p_w"]
    if "reserve" not in nameplate:
        return 0
    spare_wh = max(state["soc"] - nameplate["reserve"], 0) * nameplate["capacity_wh"] * nameplate["efficiency"]
    return min(-state["min_p_w"], spare_wh * 3600 / step_s)


def passed_on(service: Any, nameplate: Any, customer: str | None) -> dict[str, Any]:
    """The keys of a command by which one DER keeps a service."""
    kind = service["kind"]
    if kind in ("export_limit", "import_limit") and customer:
        limit_w = (service["limits_w"] or {}).get(customer, service["limit_w"])
        return {} if limit_w is None else {f"{kind}_w": limit_w}
    if kind == "generation_limit":
        return {"min_p_w": service["share"] * nameplate["min_p_w"]}
    if kind == "volt_var" and nameplate.get("smart_inverter"):
        return {"volt_var": service["curve"]}
    return {"connected": False} if kind == "disconnect" else {}


def main() -> None:
    site = call("GET", "/v1/site")
    ders = {der: each for der, each in site["ders"].items() if "reserve" in each or each.get("curtailable")}
    customers = {der: name for name, customer in site["customers"].items() for der in customer["ders"]}
    observation = call("GET", "/v1/observation")
    while not observation["done"]:
        states = observation["ders"]
        commands: dict[str, Any] = dict.fromkeys(ders)  # null is sent again and again, since a link may lose it
        for group, request_w in requested_w(observation["services"], observation["time"]).items():
            rooms = {
                der: room_w(nameplate, states[der], request_w, site["timestep_s"])
                for der, nameplate in ders.items()
                if group in nameplate["groups"]
            }
            share = request_w / max(sum(rooms.values()), abs(request_w), 1)
            commands |= {der: {"p_w": states[der]["own_p_w"] + share * room} for der, room in rooms.items() if room}
        for service in (each for each in observation["services"] if observation["time"] >= each["begins"]):
            for der in (der for der, nameplate in ders.items() if service["group"] in ("", *nameplate["groups"])):
                commands[der] = (commands[der] or {}) | passed_on(service, ders[der], customers.get(der)) or None
        observation = call("POST", "/v1/step", {"commands": commands})


if __name__ == "__main__":
    main()
