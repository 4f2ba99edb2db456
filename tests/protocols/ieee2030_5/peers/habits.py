"""The scripted server, with a test standing between it and its clients."""

from functools import partial

from tests.protocols.ieee2030_5.runs import BATTERIES, played
from tests.protocols.ieee2030_5.utility import CLIENTS, control, serving

ONE = [BATTERIES | {"count": 1}]


def served(study, habit, duration=60, sources=ONE, **clients):
    """`habit(usual, target, body)` answers each request. `usual(body)` is the server's own answer to it."""
    kept = []

    def script(puppet):
        with serving(puppet) as utility:
            own = utility._answer  # noqa: SLF001

            def answer(client, method, target, body):
                return habit(partial(own, client, method, target), target, body)

            vars(utility).update(_answer=answer, controls=[control(1, 30, 999, opModFixedW=5000)])
            kept.append(utility)
            yield from puppet.until(duration - 1)

    return played(study, script, CLIENTS | clients, sources=sources, duration=duration), kept[0]


def rewritten(answer, old, new):
    status, content, location = answer
    return status, content.replace(old, new), location
