"""One step of a run: what its DERMS was told, and what it sent."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from me.arrays import Floats
from me.derms.recording.command_table import Command
from me.derms.recording.reader import NotRecorded, Recording
from me.derms.views import Observation
from me.devices.fields import StateFields
from me.fields import fields_of
from me.phrases import iso, iso_beside
from me.record.moments import typed_time
from me.view.connections import peers_until
from me.view.listing import Listing, figure
from me.view.names import Names
from me.view.snapshot import Snapshot
from me.view.table_parts import latest_rows

Tab = Literal["ders", "commands", "voltages", "customers", "elements", "messages", "peers", "events"]

TITLES: dict[Tab, str] = {
    "ders": "DERs",
    "commands": "Commands",
    "voltages": "Voltages",
    "customers": "Customers",
    "elements": "Elements",
    "messages": "Messages",
    "peers": "Peers",
    "events": "Events",
}
_MOST_BACK = 2000  # messages or events before the moment
_OF_A_DER = ("p_w", "own_p_w", "soc", "min_p_w", "max_p_w", "q_var", *fields_of(StateFields), "age_s")


class Moment:
    """The last step at or before a time, or the latest. Without a record it is read from the tables."""

    def __init__(self, now: Snapshot, names: Names, text: str) -> None:
        self._run, self._site, self._names, clock = now.run, now.run.site, names, now.run.site.clock
        record = now.recording
        self.recording = record if isinstance(record, Recording) and len(record.times) else None
        self.lack = "" if self.recording else str(record) if isinstance(record, NotRecorded) else "No step is recorded."
        self.last_step = max(now.steps - 1, 0)
        if self.recording:
            times = self.recording.times
            whole = times[times < min(clock.end_time, self.recording.commands_until if now.is_going else math.inf)]
            self.last_step = self._step_of(whole[-1]) if len(whole) else 0
        self.step = min(max(self._step_of(typed_time(text, clock)), 0), self.last_step) if text else self.last_step
        self.time = clock.time(self.step)

    def _step_of(self, time: float) -> int:
        clock = self._site.clock
        return math.floor((min(max(time, 0), clock.end_time) - clock.start_time + 1e-6) / clock.timestep_s)

    @cached_property
    def observation(self) -> Observation | None:
        return self.recording.observation(self.time) if self.recording else None

    @property
    def tabs(self) -> dict[Tab, str]:
        has = dict.fromkeys(("commands", "elements"), bool(self.recording))
        has |= {table: len(latest_rows(self._run, table, math.inf, 1)) > 0 for table in ("messages", "peers")}
        return {tab: title for tab, title in TITLES.items() if has.get(tab, True)}

    @property
    def services(self) -> list[tuple[str, str]]:
        """The tag and the keys of each service that the DERMS saw."""
        rows = []
        for view in self.observation.services if self.observation else ():
            keys = {
                key: value
                for key, value in view.items()
                if key not in ("tag", "name", "type") and value not in (None, "")
            }
            keys = {
                key: value for key, value in keys.items() if value or key not in ("power_w", "ramp_w_per_s", "price")
            }
            rows.append((view.tag, f"{_keys(keys)[:400]}"))
        return rows

    @property
    def feeder_head(self) -> str:
        phases = self.observation.feeder_head.items() if self.observation else ()
        return "; ".join(f"{phase}: {_keys(power)}" for phase, power in phases)

    def listing(self, tab: Tab) -> Listing:
        listing: Listing = getattr(self, f"_{tab}")()
        return listing

    def _ders(self) -> Listing:
        ders, groups = list(self._site.ders), self._names.groups_at
        words = [" ".join([em.bus, *groups.get(em.bus, ())]) for em in self._site.ders.values()]
        if not (self.recording and self.observation):
            return self._logged("ders", "DER", ders, words)
        recording, arrays = self.recording, self.observation.arrays
        numbers = {name: np.asarray(arrays[name], float) for name in dict.fromkeys(_OF_A_DER) if name in arrays}
        numbers = {name: each for name, each in numbers.items() if name not in ("age_s", "tripped") or each.any()}

        def texts(positions: list[int]) -> dict[str, list[str]]:
            sent = {each.der: each for each in recording.last_commands(self.time, [ders[at] for at in positions])}
            columns = _of_commands([sent.get(ders[at]) for at in positions], "newest command")
            since = recording.table.first_sent(sent.values())
            columns["since"] = [iso_beside(since[ders[at]], self.time) if ders[at] in sent else "" for at in positions]
            return columns | {"state": ["" if arrays.online[at] else "offline" for at in positions]}

        return Listing("DER", ders, numbers, texts, words, "der", "As the DERMS was told. p_w is of the step before.")

    def _commands(self) -> Listing:
        sent = _commands_at(self.recording, self.time) if self.recording else []
        set_points = np.array([each.controls[0].get("p_w", np.nan) if each.controls else np.nan for each in sent])
        return Listing(
            "DER",
            [each.der for each in sent],
            {"p_w": set_points},
            lambda positions: _of_commands([sent[at] for at in positions], "command"),
            [each.status for each in sent],
            "der",
            "What the DERMS sent at this step, and what became of it.",
        )

    def _voltages(self) -> Listing:
        nodes = [".".join(node) for node in self._site.feeder.nodes]
        told = self._told("node", nodes, "bus", "voltage_pu", "voltage_age_s")
        return told or self._logged("voltages", "node", nodes)

    def _customers(self) -> Listing:
        names = [each.name for each in self._site.feeder.customers]
        told = self._told("customer", names, "customer", "customer_p_w", "customer_q_var", "customer_age_s")
        return told or self._logged("customers", "customer", names)

    def _elements(self) -> Listing:
        names = list(self._site.feeder.elements)
        told = self._told("element", names, "", "element_p_w", "element_q_var", "element_loading", "element_age_s")
        if told and not np.isnan(told.numbers["p_w"]).all():
            return told
        return Listing("element", [], note="The flows are kept only for the steps at which the DERMS read them.")

    def _messages(self) -> Listing:
        note = "Up to this step, the newest first. An exchange that repeats the one before it is not kept."
        return self._before("messages", ("protocol", "peer", "request", "answer"), note)

    def _events(self) -> Listing:
        return self._before("events", ("kind", "message"), "Up to this step, the newest first.")

    def _peers(self) -> Listing:
        peers = peers_until(self._run, self.time)
        numbers = {"messages": peers.messages.to_numpy(float), "last heard": peers.time.to_numpy(float)}
        protocols = list(peers.protocol)

        def texts(positions: list[int]) -> dict[str, list[str]]:
            return {"protocol": [protocols[at] for at in positions]}

        return Listing("peer", list(peers.peer), numbers, texts, protocols, note="Up to this step.")

    def _told(self, title: str, names: list[str], finds: str, *fields: str) -> Listing | None:
        if self.observation is None:
            return None
        arrays: dict[str, Floats] = {name: self.observation.arrays[name] for name in fields}
        numbers = {
            name.removeprefix("customer_").removeprefix("element_"): each
            for name, each in arrays.items()
            if not name.endswith("age_s") or np.nansum(each)
        }
        return Listing(title, names, numbers, finds=finds, note="As the DERMS was told.")

    def _logged(self, table: str, title: str, names: list[str], words: list[str] | None = None) -> Listing:
        rows = latest_rows(self._run, table, self.time, len(names))
        if not names or len(rows) < len(names):
            cause = "has no rows by then" if table in self._run.tables else "was not logged"
            return Listing(title, [], note=f"The table {table} {cause}.")
        stored = (name for name in self._run.layout(table).values if name in rows.schema.names)
        note = f"From the table {table}, as measured at {iso(rows['time'][0].as_py())}."
        finds = {"ders": "der", "voltages": "bus", "customers": "customer"}[table]
        numbers = {name: rows[name].to_numpy() for name in stored}
        return Listing(title, names, numbers, words=words, finds=finds, note=note)

    def _before(self, table: str, columns: Sequence[str], note: str) -> Listing:
        rows = latest_rows(self._run, table, self.time, _MOST_BACK).to_pylist()[::-1]
        note += f" These are the last {_MOST_BACK:,}." * (len(rows) == _MOST_BACK)

        def texts(positions: list[int]) -> dict[str, list[Any]]:
            """A request and an answer come with their bodies."""
            return {
                name: [(row[name], row[f"{name}_body"]) if row.get(f"{name}_body") else row[name] for row in shown]
                for shown in [[rows[at] for at in positions]]
                for name in columns
            }

        words = [" ".join(value for value in row.values() if isinstance(value, str)) for row in rows]
        return Listing("time", [iso(row["time"]) for row in rows], texts=texts, words=words, note=note)


@lru_cache(maxsize=2)  # for the list's further pages
def _commands_at(recording: Recording, time: float) -> list[Command]:
    return recording.commands(time)


def _keys(keys: dict[str, Any]) -> str:
    return ", ".join(f"{key} {figure(key, value)}" for key, value in keys.items())


def _of_commands(commands: list[Command | None], title: str) -> dict[str, list[str]]:
    def sent(command: Command) -> str:
        return "; then ".join(_keys(control) or "own control" for control in command.controls) or "own control"

    return {
        title: [sent(each) if each else "" for each in commands],
        "status": [each.status + f": {each.reason}" * bool(each.reason) if each else "" for each in commands],
    }
