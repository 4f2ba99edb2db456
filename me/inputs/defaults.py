"""The default controls of a run's DERs, and when each DER falls back on its own."""

import numpy as np

from me.arrays import Flags, Indices
from me.inputs.control_keys import IEEE_SIGN, has_ieee_sign, unable_ders
from me.inputs.controls import INSTANT_S, REACTIVE, ControlsInForce
from me.inputs.curve_table import CURVES
from me.inputs.identification import Declared, DERIdentificationManager
from me.inputs.precedence import Clash, Columns
from me.phrases import some
from me.record.journal import Journal


class Defaults:
    """The scenario's `default_control`s, as columns. Making it checks that the DERs can follow them."""

    def __init__(self, ders: DERIdentificationManager, in_force: ControlsInForce, journal: Journal) -> None:
        self._ders, self._in_force, self._journal, count = ders, in_force, journal, len(ders.ids)
        self.columns = {name: np.full(count, np.nan) for name in ("p_w", "q_var")}
        self.fleets = []  # those that have a default control
        self.silent: Flags = np.zeros(count, dtype=bool)
        self._has_one = np.zeros(count, dtype=bool)
        self._after_s, self._heard_at = np.full((2, count), np.inf)
        for source, span in ders.spans:
            if not (default := source.part.shared.default_control):
                continue
            self._review(source, span)
            self._has_one[span], self._after_s[span] = True, default.after_silence or np.inf
            self.fleets += [(source.fleet, span)] if source.fleet and default.control else []
            for name, value in default.control.items():
                column = self.columns.setdefault(name, np.full(count, np.nan))
                column[span] = in_force.curves.place(value) if name in CURVES else value
        in_force.keep_curves_of(self.columns)
        self._is_needed = bool(self._has_one.any())

    def _review(self, source: Declared, span: slice) -> None:
        control, place = source.part.shared.default_control.control, f"{source.part.place}.default_control"
        unable = dict(unable_ders(self._ders))
        if source.fleet and "rated_va" not in source.fleet.nameplate and control.get("q_var"):
            unable["q_var"] = np.ones(len(self._has_one), dtype=bool), "has no rated_va, and so no reactive power"
        for name in (name for name in control if name in unable and source.fleet):
            ders, why = unable[name]
            if ders[span].any():
                der = source.ders[int(ders[span].argmax())].id
                self._journal.findings.error(f"{place}.{name}: {der} cannot follow this, since it {why}.")
        if has_ieee_sign(control):
            self._journal.warn(f"{place}.volt_var: this curve {IEEE_SIGN}")
        if source.fleet and control.get("max_p_w", 0) > 0 and (source.fleet.nameplate["max_p_w"] <= 0).all():
            hint = "To limit what they feed in, give a negative min_p_w."
            self._journal.warn(f"{place}.max_p_w: above 0, it does nothing to DERs that only feed in. {hint}")

    def having(self, *keys: str) -> Flags:
        """The DERs whose default control has any of these keys."""
        none = np.full(len(self._has_one), np.nan)
        return np.asarray(~np.isnan([self.columns.get(key, none) for key in keys]).all(axis=0))

    def reactive_is_repeated(self, commands: Columns, span: slice) -> Flags:
        """Where a command's mode for reactive power is just the default's, so that the command decides nothing."""
        none = np.full(len(self._has_one), np.nan)
        told, usual = (np.array([each.get(name, none)[span] for name in REACTIVE]) for each in (commands, self.columns))
        return np.asarray(np.isclose(told, usual, equal_nan=True).all(axis=0) & np.isnan(commands["q_var"][span]))

    def hear(self, ders: Indices | slice, time: float) -> None:
        if self._is_needed:
            self._heard_at[ders] = time

    def fall_back(self, time: float) -> None:
        """Once the messages of the step have arrived. A DER that has never been spoken to has nothing to fall from."""
        if not self._is_needed:
            return
        silent = self._heard_at + self._after_s <= time + INSTANT_S
        if (changed := silent != self.silent).any():
            self._in_force.cancel(changed & silent)
            self._note("fallback", changed & silent, "Nothing has reached {} in time, so the default control holds.")
            self._note("contact", changed & ~silent, "A message has reached {} again.")
            self.silent = silent
        lapsed = self._in_force.take_lapsed()
        if lapsed is not None:
            self._note("fallback", lapsed & self._has_one, "The command of {} is over, so the default control holds.")

    def under(self, commands: Columns) -> tuple[Columns, list[Clash]]:
        """Each key falls back by itself, but those for reactive power do so together."""
        if not self.fleets:
            return commands, []
        columns, clashes = dict(commands), []
        told = {name: ~np.isnan(commands[name]) for name in REACTIVE if name in commands}
        for name, default in self.columns.items():
            for other, ders in told.items() if name in REACTIVE else ():
                if other != name and (both := ders & ~np.isnan(default)).any():
                    default = np.where(both, np.nan, default)
                    clashes.append(Clash(f"the command's {other}", f"the default control's {name}", both, both))
            columns[name] = np.where(np.isnan(commands[name]), default, commands[name]) if name in commands else default
        return columns, clashes

    def _note(self, kind: str, which: Flags, message: str) -> None:
        if which.any():
            ders = some([self._ders.ids[position] for position in np.flatnonzero(which).tolist()])
            self._journal.event(kind, ders, message.format(ders))
