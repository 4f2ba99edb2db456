"""Carries out cactus's admin instructions on ME's directory, as a utility's operator would."""

import time
from datetime import UTC

from me.protocols.ieee2030_5.server.directory import Assignment
from me.protocols.ieee2030_5.server.resources import Resources

# cactus leaves these to the server. S-ALL-41 sits through a scheduled control, from before its start to its end.
_LEAD_S, _SCHEDULED_S, _ACTIVE_S = 30, 30, 600
_NOTIFYING_S = 10
_PER_UNIT = {"rampTms": 100, "setGradW": 10_000, "opModFixedW": 10_000}  # cactus gives these as the schema counts


class Admin:
    """A client's id in cactus is the name of its premises. `aggregators` has the LFDI that speaks for each, if any."""

    def __init__(self, directory, aggregators):
        self._directory, self._aggregators = directory, aggregators
        self._labelled = {}  # assignments, by client and label

    def __call__(self, kind, client, parameters):
        with self._directory.lock:
            getattr(self, kind.replace("-", "_"))(self._directory.premises[client], **parameters)
        # cactus looks for a notification at once, and warns if it has yet to come. S-ALL-46 refuses one on purpose.
        deadline = time.monotonic() + _NOTIFYING_S
        while self._owes_a_notification() and time.monotonic() < deadline:
            time.sleep(0.02)

    def ensure_end_device(self, premises, registered, has_der_list=True, has_registration_link=True):
        """Each of ME's EndDevices has both links."""
        if registered and not premises.device:
            self._directory.register(premises.lfdi, self._aggregators.get(premises.name), in_band=False)
        elif premises.device and not registered:
            self._directory.unregister(premises.device)

    def set_client_access(self, premises, granted):
        (self._directory.clients.add if granted else self._directory.clients.discard)(premises.lfdi)

    def ensure_mup_list_empty(self, premises):
        assert not premises.device.mirrors

    def ensure_fsa(self, premises, annotation, primacy=None):
        """Primacy belongs to a program, whose instruction gives it again."""
        if (premises.name, annotation) not in self._labelled:
            if all(each in self._labelled.values() for each in premises.assignments):
                premises.assignments.append(Assignment(self._directory.new_mrid(), []))
                self._directory.changed.add(premises.device)
            self._labelled[premises.name, annotation] = premises.assignments[-1]

    def ensure_der_program(self, premises, fsa_annotation, primacy=1):
        programs = self._labelled[premises.name, fsa_annotation].programs
        if not any(each.primacy == primacy for each in programs):
            programs.append(self._directory.new_program(primacy))
            self._directory.changed.add(premises.device)

    def ensure_der_control_list(self, premises, subscribable=True):
        """Each program has one, which can be subscribed to."""
        assert premises.programs

    def create_der_control(self, premises, status, primacy=1, start_offset_seconds=None, duration_seconds=None, **rest):
        program, start = _program(premises, primacy), int(self._directory.now())
        if start_offset_seconds is not None:
            start += start_offset_seconds
        elif status == "scheduled":
            start = max([start + _LEAD_S, *(each.end for each in program.controls if each.is_live(start))])
        end = start + (duration_seconds or {"scheduled": _SCHEDULED_S, "active": _ACTIVE_S}[status])
        randomize_start = rest.pop("randomizeStart_seconds", 0)
        self._directory.issue(premises, program, _modes(rest), start, end).randomize_start = randomize_start

    def create_default_der_control(self, premises, primacy=1, **modes):
        self._directory.set_default(premises, _program(premises, primacy), _modes(modes))

    def clear_der_controls(self, premises, all=False):
        live = [each for each in premises.controls.values() if each.is_live(self._directory.now())]
        for control in live if all else live[-1:]:
            self._directory.cancel(premises, control)

    def set_poll_rate(self, premises, resource, rate_seconds):
        self._directory.poll_rates[resource] = rate_seconds
        self._directory.changed |= {None, premises.device}

    def set_post_rate(self, premises, resource, rate_seconds):
        self._directory.post_s = rate_seconds

    def _owes_a_notification(self):
        with self._directory.lock:
            return any(
                each.sent != Resources(self._directory, each.client, UTC).state_of(each.path)
                for _, each in self._directory.subscriptions()
            )


def _program(premises, primacy):
    (program,) = (each for each in premises.programs if each.primacy == primacy)
    return program


def _modes(given):
    return {name: value / _PER_UNIT[name] if name in _PER_UNIT else value for name, value in given.items()}
