"""What the DERMS knew at a moment, and when it last acted."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pyarrow as pa

from me.arrays import Flags
from me.checks.causes.scene import Scene
from me.deferred import pc
from me.derms.views import ServiceView
from me.phrases import count, iso, number
from me.record.tables import ALL_DERS
from me.services.service import Service


def about_the_derms(scene: Scene, service: Service, time: float, ders: Flags) -> Iterator[str]:
    """Sentences. `ders` are those that could serve it."""
    told = scene.recording.observation(time)
    view = next((each for each in told.services if each.tag == service.tag), None)
    is_over = service.ends is not None and time >= service.ends
    forms = [form for form, since, until in service.versions if since <= time < until]
    if view and (is_over or not forms):
        yield f"The DERMS's observation still had {service.tag}, to {iso(view.ends)}: a link held up the news."
    elif is_over or not forms:
        ended = service.cancelled_at if service.withdrawn else service.ends
        yield f"{service.tag} had left the DERMS's observation at {iso(ended or time)}."
    elif view is None:
        yield f"The DERMS had not been told of {service.tag}: a link held it up or lost it."
    elif not service.is_signal and _keys(view) != _keys(ServiceView.of(forms[-1], scene.run.site.clock.end_time)):
        yield f"The DERMS had only been told an earlier form of {service.tag}: a link held up the change."
    elif len(service.versions) > 1 and forms[-1].posted_at > service.posted_at:
        yield f"The DERMS had been told of {service.tag} as it was changed at {iso(forms[-1].posted_at)}."
    else:
        yield f"The DERMS had been told of {service.tag}, which was posted at {iso(service.posted_at)}."
    if (age_s := float(np.nan_to_num(told.arrays.age_s[ders]).max(initial=0))) > 0:
        yield f"What it knew of these DERs was up to {number(age_s)} s old."
    yield from _when_it_acted(scene, service, time, ders)
    yield from _refusals(scene, service.posted_at, time)


def _keys(view: ServiceView) -> dict[str, object]:
    return {key: value for key, value in view.items() if key != "ends" or not view.request.is_limit}


def _when_it_acted(scene: Scene, service: Service, time: float, ders: Flags) -> Iterator[str]:
    """The first change of a command since the window opened, if the DERMS had made none by `time`."""
    ids = pa.array([*compress(scene.run.site.ders, ders.tolist()), ALL_DERS])
    since = service.ends if service.ends and time >= service.ends else service.opens
    if service.withdrawn or not ders.any():
        return
    first = last = None
    for block in scene.recording.table.blocks_from(service.posted_at):
        times = block.filter(pc.is_in(block["der"], ids))["time"].to_numpy()
        if len(before := times[(times >= service.posted_at) & (times <= time)]):
            last = float(before[-1])
        if len(later := times[times > time]):
            first = float(later[0])
            break
    what = "the window opened" if since == service.opens else "the service ended"
    if last is None or last < since:
        did = f"since {iso(last)}" if last else "since the posting"
        after = f"The next came {number(round(first - since, 3))} s after {what}." if first else "None came later."
        yield f"It had sent these DERs no new command {did}. {after}"


def _refusals(scene: Scene, since: float, time: float) -> Iterator[str]:
    events = [each for each in scene.run.events_of("refused") if since <= each["time"] <= time]
    if events:
        yield f"ME had made {count(len(events), 'refusal')} since the posting. The last: {events[-1]['message']}"
