"""A DERMS that hears of services as OpenADR events, keeps to the wall clock, and commands batteries over HTTP."""

import asyncio
import json
import os
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import aiohttp
from openleadr import OpenADRClient

events = {}


async def take(event: dict) -> str:
    descriptor = event["event_descriptor"]
    events[descriptor["event_id"]] = event
    if descriptor["event_status"] == "cancelled":
        del events[descriptor["event_id"]]
    return "optIn"


def requests_w() -> Counter:
    now, requests = datetime.now(UTC), Counter()
    for event in events.values():
        for signal in (each for each in event["event_signals"] if each["signal_name"] == "LOAD_DISPATCH"):
            begins = event["active_period"]["dtstart"]
            for interval in signal["intervals"]:
                if begins <= now < begins + interval["duration"]:
                    requests[event["targets"][0]["group_id"]] += interval["signal_payload"]
                begins += interval["duration"]
    return requests


async def main() -> None:
    client = OpenADRClient("example-derms", json.loads(Path(os.environ["ME_PROTOCOLS"]).read_text())["openadr"]["url"])
    client.add_handler("on_event", take)
    client.add_handler("on_update_event", take)
    await client.run()
    async with aiohttp.ClientSession(os.environ["ME_URL"]) as http:
        site = await (await http.get("/v1/site")).json()
        batteries = {der: nameplate for der, nameplate in site["ders"].items() if nameplate["kind"] == "battery"}
        while True:
            commands = dict.fromkeys(batteries)
            for group, request_w in requests_w().items():
                rated_w = {
                    der: nameplate["max_p_w"] for der, nameplate in batteries.items() if group in nameplate["groups"]
                }
                commands |= {der: {"p_w": request_w * each / sum(rated_w.values())} for der, each in rated_w.items()}
            async with http.post("/v1/commands", json={"commands": commands}) as answer:
                if answer.status == 409:  # the run is over
                    break
            await asyncio.sleep(0.2)
    await client.stop()


if __name__ == "__main__":
    asyncio.run(main())
