"""For parsers.py: both ends of IEEE 2030.5 talk to each other, and the input damages their messages on the way.

Each line of the input is an edit: four bytes that choose a message, an element and what to do, and then a text.
Nothing here opens a socket. Neither end may raise, and all that the server writes must be valid.
"""

import asyncio
from contextlib import suppress
from datetime import UTC
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
from lxml import etree
from yarl import URL

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.client.connection import _Reply
from me.protocols.ieee2030_5.client.der import DER
from me.protocols.ieee2030_5.client.session import Session
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.client.telemetry import CHANNELS, Snapshot
from me.protocols.ieee2030_5.messages import MEDIA_TYPE, SEP, received
from me.protocols.ieee2030_5.modes import Curve, FixedVar
from me.protocols.ieee2030_5.server.answers import Answers, Request
from me.protocols.ieee2030_5.server.directory import Directory
from me.protocols.ieee2030_5.server.responses import review_responses
from me.protocols.ieee2030_5.server.submissions import Caller

LFDI, START = "A" * 40, 1_570_039_200
CALLER = Caller(LFDI, "127.0.0.1", "https://127.0.0.1:1")
NAMEPLATE = Nameplate(kind="battery", bus="675", phases=["A"], controllable=True, min_p_w=-5000, max_p_w=5000)
NAMEPLATE |= {"rated_va": 5000, "smart_inverter": True}
STATE = dict.fromkeys(("p_w", "own_p_w", "min_p_w", "max_p_w", "online", "tripped", "soc", "meter_w"), np.zeros(1))
MODES = {"opModFixedW": 0.5, "opModFixedVar": FixedVar(0.1, 2), "opModFixedPFInjectW": 0.9, "opModExpLimW": 9}
MODES |= {"opModTargetW": 9, "rampTms": 3, "opModVoltVar": Curve(((0.9, 0.4), (1.1, -0.4)), 2)}
SUBSCRIPTION = (
    f'<Subscription xmlns="{SEP}"><subscribedResource>/edev</subscribedResource><encoding>0</encoding>'
    "<level>+S1</level><limit>1</limit><notificationURI>http://127.0.0.1:1/</notificationURI></Subscription>"
)
VALUES = ["", "0", "-1", "1", "4", "127", "-128", "9" * 30, "4294967295", "x", "00", "/", "/tm", "//[", "?", "1.5"]


def edited(body, edit):
    place, how, text = edit[1], edit[2] % 6, edit[4:].decode(errors="replace") or VALUES[edit[3] % len(VALUES)]
    if how == 5 or not body:
        return body[: place * 4] + edit[4:]
    with suppress(ValueError, etree.Error):
        root = etree.fromstring(body)
        element = (elements := list(root.iter()))[place % len(elements)]
        name = [*element.attrib, "href"][edit[3] % (len(element.attrib) + 1)]
        if how == 0 and element is not root:
            element.getparent().remove(element)
        elif how == 1:
            element.text = text
        elif how == 2:
            element.set(name, text)
        elif how == 3:
            element.attrib.pop(name, None)
        else:
            element[:] = []
        body = etree.tostring(root)
    return body


def ieee2030_5(path, _):
    asyncio.run(_talk([line for line in path.read_bytes().split(b"\n")[:20] if len(line) >= 4]))


async def _talk(edits):
    time, sent = [START], [0]
    clock = SimpleNamespace(now=lambda: time[0], times="wall", pace=1)
    context = Mock(random_stream=lambda _: np.random.default_rng(0), timestep_s=1)
    directory = Directory(clock.now, 5, 5, 111115, 0)
    directory.in_band, premises = True, directory.new_premises("bess", LFDI)
    directory.set_default(premises, premises.programs[0], {"opModMaxLimW": 0.5, "setGradW": 0.1})
    directory.issue(premises, premises.programs[0], MODES, START + 5, START + 10).randomize_start = 2
    answers = Answers(directory, UTC, context, lambda *_: None)

    def damaged(body):
        sent[0] += 1
        for edit in (each for each in edits if each[0] % 64 == sent[0] % 64):
            body = edited(body, edit)
        return body

    async def exchange(method, url, body):
        body = body and damaged(body)
        answer = answers.to(Request(CALLER, method, url.path, url.query, MEDIA_TYPE, body or b""))
        assert not answer.body or not received(answer.body).breach, answer.body
        headers = {"Content-Type": MEDIA_TYPE, **(answer.headers or {})}
        return _Reply(url, answer.status, headers, answer.body and damaged(answer.body))

    telemetry = SimpleNamespace()
    shared = Shared(context, clock, telemetry, 0, 111115, None, None, None, False, None, None)
    der = DER(0, "bess", NAMEPLATE, "home", shared)
    session = Session("bess", {LFDI: der}, None, None, URL(f"{CALLER.origin}/dcap"), 1, shared)
    session.connection._exchange = exchange  # noqa: SLF001
    for time[0] in range(START, START + 16, 3):
        telemetry.latest = Snapshot(time[0], STATE, *np.full((2, len(CHANNELS), 1), time[0] - START))
        session.devices[0].send_soon()
        for jobs in (session.jobs, session.devices[0].jobs):
            await jobs.run(clock.now)
        der.step(time[0])
    for device in list(directory.devices.values()):
        await exchange("POST", URL(f"{device.href}/sub"), SUBSCRIPTION.encode())
        await exchange("GET", URL(f"{device.href}/sub"), None)
    review_responses(directory, context, 1, is_last=True)


IEEE2030_5_SEEDS = {ieee2030_5: ["\x01\x02\x00\x00", "\x14\x09\x01\x03\n\x20\x05\x02\x00/edev"]}
