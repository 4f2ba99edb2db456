"""Faults in what a DER can do, and what its owner needs."""

from mutants.plain import Plain


class EqualShares(Plain):
    """It gives every battery the same part, whatever its size."""

    fails = "uneven_fleet", "fell short"

    def spread(self, rooms, needed_w):
        return dict.fromkeys(rooms, needed_w / len(rooms))


class ChargesTheFull(Plain):
    """It goes by the nameplate when it charges."""

    fails = "full_batteries", "fell short"

    def room_w(self, der, sign):
        return self.ders[der].max_p_w if sign > 0 and der in self.batteries else super().room_w(der, sign)


class BlindToDropouts(Plain):
    """It counts on batteries that are offline."""

    fails = "dropouts", "did not recover"

    def room_w(self, der, sign):
        return self.ders[der].max_p_w if der in self.batteries else super().room_w(der, sign)


class SharesOnce(Plain):
    """It shares a request out once, when it begins."""

    fails = "out_of_energy", "under its reserve"

    def shares(self, members, request_w):
        return self.memory.setdefault(request_w, super().shares(members, request_w))


class DividesByNone(Plain):
    """It divides by the number of DERs that are online."""

    fails = "offline_at_the_end", "ZeroDivisionError"

    def shares(self, members, request_w):
        self.memory["each"] = request_w / sum(self.states[der].online for der in members)
        return super().shares(members, request_w)


class NoReserve(Plain):
    """It runs batteries down to empty."""

    fails = "out_of_energy", "under its reserve"

    def may_shed(self, nameplate, state):
        return nameplate.kind == "battery" or super().may_shed(nameplate, state)


class FixedReserve(Plain):
    """It takes every reserve to be 10%."""

    fails = "reserves", "under its reserve"

    def may_shed(self, nameplate, state):
        return state.soc > 0.1 if nameplate.kind == "battery" else super().may_shed(nameplate, state)


class ReserveInPercent(Plain):
    """It reads a state of charge as a percentage."""

    fails = "reserves", "under its reserve"

    def may_shed(self, nameplate, state):
        return (
            100 * state.soc > nameplate.reserve if nameplate.kind == "battery" else super().may_shed(nameplate, state)
        )


class ColdShowers(Plain):
    """It sheds a heater however cold it is."""

    fails = "cold_water", "held back"

    def may_shed(self, nameplate, state):
        return nameplate.kind == "water_heater" or super().may_shed(nameplate, state)


class StrandsCars(Plain):
    """It sheds a car however soon it leaves."""

    fails = "cars", "a car not charged"

    def may_shed(self, nameplate, state):
        return nameplate.kind == "ev_charger" or super().may_shed(nameplate, state)


class NoPV(Plain):
    """It never curtails."""

    fails = "pv_given_back", "fell short"

    order = ("battery", "water_heater", "ev_charger")


class FightsItself(Plain):
    """It charges a quarter of the batteries while the rest make up for that."""

    fails = "peak_shaving", "charged and discharged at once"

    def shares(self, members, request_w):
        against = [der for der in members if der in self.batteries][::4]
        others = [der for der in members if der not in against]
        return super().shares(others, request_w - 2000 * len(against)) | dict.fromkeys(against, 2000)


class FlicksHeaters(Plain):
    """It sheds the heaters that are drawing, and so gives each back a step later."""

    fails = "wear", "wore a DER by switching it"

    order = ("water_heater", "battery")

    def may_shed(self, nameplate, state):
        return super().may_shed(nameplate, state) and (nameplate.kind != "water_heater" or state.p_w > 0)


class ReactiveToo(Plain):
    """It holds a power factor of 0.9 while it serves."""

    fails = "peak_shaving", "changed reactive power"

    def command(self, der, change_w):
        return super().command(der, change_w) | {"q_var": 0.48 * change_w}


class AlwaysReactive(Plain):
    """Its idle batteries always feed in reactive power."""

    fails = "left_alone", "changed reactive power"

    def idle(self, der):
        return {"q_var": -1000} if der in self.batteries else None


class MisspeltKey(Plain):
    """It sends a key that does not exist."""

    fails = "peak_shaving", "unknown key"

    def command(self, der, change_w):
        return {"power": self.own_w(der) + change_w}


class TakesTurns(Plain):
    """At each step it starts with another battery."""

    fails = "wear", "wore a DER by switching it"

    def spread(self, rooms, needed_w):
        ders, parts = list(rooms), {}
        turn = int(self.second / self.step_s) * (len(ders) // 2) % len(ders)
        for der in ders[turn:] + ders[:turn]:
            parts[der] = min(rooms[der], needed_w - sum(parts.values()))
        return parts


class ShedsEmptyChargers(Plain):
    """It counts a charger with no car as shed."""

    fails = "cars_come_and_go", "fell short"
    order = ("ev_charger", "battery")

    def room_w(self, der, sign):
        is_empty = self.ders[der].kind == "ev_charger" and not self.states[der].departs
        return self.ders[der].max_p_w if is_empty else super().room_w(der, sign)
