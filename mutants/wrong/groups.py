"""Faults in which DERs are used."""

from mutants.plain import Plain


class WrongGroup(Plain):
    """It counts groups from 0."""

    fails = "peak_shaving", "used the wrong group"

    def members(self, group):
        return super().members("group-2" if group == "group-1" else "group-3")


class AlwaysGroupOne(Plain):
    """Its group is written into the code."""

    fails = "two_groups", "ignored the request"

    def members(self, group):
        return super().members("group-1")


class AllGroups(Plain):
    """It shares a request among all DERs."""

    fails = "peak_shaving", "used a group that was not asked"

    def members(self, group):
        return list(self.ders)


class EveryGroupGives(Plain):
    """It sends each request to every group."""

    fails = "peak_shaving", "used a group that was not asked"

    def requests(self):
        return {group: w for w in super().requests().values() for group in self.site.groups}


class Robs(Plain):
    """It balances a shed by charging another group."""

    fails = "peak_shaving", "took back from one group"

    def requests(self):
        requests = super().requests()
        return {"group-2": -requests["group-1"]} | requests if "group-1" in requests else requests


class RobsALittle(Plain):
    """It takes a twentieth back from another group."""

    fails = "peak_shaving", "took back from one group"

    def requests(self):
        requests = super().requests()
        return {"group-2": -requests["group-1"] / 20} | requests if "group-1" in requests else requests


class FirstGroupOnly(Plain):
    """It takes each DER to be in one group."""

    fails = "nested_groups", "ignored the request"

    def members(self, group):
        return [der for der, nameplate in self.ders.items() if nameplate.groups[:1] == [group]]


class PrefixOfGroup(Plain):
    """It finds group-1 in group-10."""

    fails = "nested_groups", "used a group that was not asked"

    def members(self, group):
        return [der for der, nameplate in self.ders.items() if group in " ".join(nameplate.groups)]


class CommandsAMill(Plain):
    """It also commands a DER that takes no commands."""

    fails = "uneven_fleet", "takes no commands"

    def send(self, commands):
        return commands | {der: {"p_w": 0} for der in self.site.ders if der not in self.ders}


class ByFleetName(Plain):
    """It knows its batteries by their names."""

    fails = "uneven_fleet", "ignored the request"

    def members(self, group):
        return [der for der in super().members(group) if der.startswith(("bess", "other"))]
