"""Faults in flow limits and overloads."""

import math

from mutants.keeping.base import Keeper

OVERLOADED = "left 0 to 100% of the rating"


class WrongElement(Keeper):
    """It watches the next transformer in its list."""

    fails = "reverse_flow", "below min_p_w at transformer.oak"

    def element(self, service):
        names = [name for name in self.site.elements if name.startswith("transformer")]
        return names[(names.index(service["element"]) + 1) % len(names)]


class OnlyForwardFlow(Keeper):
    """It reads `max_p_w`, and not `min_p_w`."""

    fails = "reverse_flow", "below min_p_w"

    def band_w(self, service):
        return -math.inf, super().band_w(service)[1]


class NoTopology(Keeper):
    """It shares an element's relief among all the DERs of the feeder."""

    fails = "reverse_flow", "moved elm"

    def below(self, element):
        return list(self.ders)


class OpenLoop(Keeper):
    """It works out the load when the limit begins, and never again."""

    fails = "feeder_limit", "above max_p_w at the feeder head"

    def rest_w(self, ders, flow_w):
        return self.memory.setdefault("rest", super().rest_w(ders, flow_w))


class OnePhase(Keeper):
    """It takes phase A for the whole feeder head."""

    fails = "feeder_limit", "above max_p_w at the feeder head"

    def flow_w(self, element):
        return self.now.feeder_head["A"].p_w


class HalfTheLimit(Keeper):
    """It keeps a margin of 50%."""

    fails = "reverse_flow", "far more than the limit needed"
    margin = 0.5


class IgnoresOverloads(Keeper):
    """It acts only on services."""

    fails = "overloaded_transformer", OVERLOADED

    def relieve(self):
        pass


class OverloadIsAlwaysLoad(Keeper):
    """It knows of no overload by a flow back toward the source."""

    fails = "overloaded_transformer", OVERLOADED

    def overload(self, element, flow_w, most_w):
        self.hold(self.below(element), flow_w, -math.inf, most_w)


class WatchesOnlyLines(Keeper):
    """It leaves the transformers out."""

    fails = "overloaded_transformer", OVERLOADED

    def overload(self, element, flow_w, most_w):
        if element.startswith("line"):
            super().overload(element, flow_w, most_w)


class ForgetsTheOverload(Keeper):
    """It acts only while it sees an overload, which then comes back."""

    fails = "overloaded_transformer", OVERLOADED

    def overload(self, element, flow_w, most_w):
        if self.now.elements[element].loading > self.site.max_loading:
            super().overload(element, flow_w, most_w)


class CurtailsTheFeeder(Keeper):
    """It cuts all the feeder's PV by the share that the overloaded street needs."""

    fails = "overloaded_transformer", "acted with nothing asked"

    def relieve(self):
        super().relieve()
        if shares := [keys["p_w"] / self.states[der].own_p_w for der, keys in self.keys.items() if keys]:
            self.keys = {der: {"p_w": min(shares) * self.states[der].own_p_w} for der in self.ders}


class StaysCurtailed(Keeper):
    """It never gives back what an overload took."""

    fails = "overloaded_transformer", "moved ash"

    def send(self, commands):
        return {der: command for der, command in commands.items() if command}


class TripsTheStreet(Keeper):
    """It stops all the DERs below an element for as long as they would overload it."""

    fails = "overloaded_transformer", "feeder_head"

    def relieve(self):
        for element, flow in self.now.elements.items():
            ders, rating_va = self.below(element), self.site.elements[element].rating_va
            would_be_w = self.rest_w(ders, flow.p_w) + sum(self.states[der].own_p_w for der in ders)
            if abs(would_be_w) > self.site.max_loading * rating_va:
                self.keys |= {der: {"p_w": 0} for der in ders}
