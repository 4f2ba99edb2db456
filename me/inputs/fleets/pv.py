"""Solar inverters. Left to themselves they feed in all that the sun gives."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.devices import sun
from me.files.dialect import SeriesDialect
from me.files.settings import InputPath
from me.inputs.fleets.fleet import Fleet, Positive
from me.inputs.fleets.sunshine import Sunshine
from me.inputs.inverters.source import InverterSource
from me.model.loads import LoadProfile, read_profile
from me.places import Place, first_named, place_of_zone

_CLOUD_S = 60  # the sky is drawn anew this often, and changes evenly between
_CLOUD_LAGS = 16  # a shadow reaches the roofs at this many moments within that time
_SAME_WEATHER_KM = 300


@dataclass(kw_only=True, eq=False)
class PV(InverterSource, Fleet, SeriesDialect):
    """A fleet of solar inverters under one sky."""

    kind: ClassVar[str] = "pv"
    default_name: ClassVar[str] = "pv"
    _gives_arrays: ClassVar[bool] = True

    rated_w: Positive = (5000, 5000)
    rated_va: Positive | None = None
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    clouds: Annotated[float, Field(ge=0, le=1)] = 0
    profile: InputPath | None = None
    weather: InputPath | None = None

    def _build(self) -> None:
        self._rated_w = self._each("rated_w")
        self.va = self._each("rated_va") if self.rated_va else self._rated_w
        self.place: Place | None = None  # a profile needs none
        self.lacks_longitude = False
        self._sun = self._read_sun()
        self._lags = self._each("lag", (0, _CLOUD_LAGS)).astype(int)
        self._sky: dict[int, float] = {}
        self._nameplate = {"min_p_w": -np.minimum(self._rated_w, self.va), "max_p_w": self.zeros, "rated_va": self.va}
        self._nameplate |= {"curtailable": True, "smart_inverter": True}

    def _read_sun(self) -> LoadProfile | Sunshine:
        context = self._context
        self._require(not (self.profile and self.weather), "profile and weather both give the sun. Remove one.")
        if self.weather:
            return self._read_weather(self.weather)
        if self.profile:
            profile = read_profile(self.profile, self, context.clock, context.findings, 0)
            self._require(profile.factors.max() <= 1.5, "profile is a share of rated_w, from 0 to 1. Divide it.")
            return profile
        self.place = self._locate(None)
        return Sunshine(partial(sun.clear_sky, place=self.place))

    def _read_weather(self, path: Path) -> Sunshine:
        from me.inputs.weather.read import read_weather, sunshine_in  # it imports all of pvlib, which takes a second

        context = self._context
        rows = read_weather(path, self, context.clock, context.findings)
        self.place = self._locate(rows.place)
        if station := rows.place:
            for other in (self.place, first_named((context.latitude_deg, context.longitude_deg), station)):
                if (distance_km := other.distance_km(station)) > _SAME_WEATHER_KM:
                    cause = f"{rows.shown} is the weather at {station}, which is {distance_km:,.0f} km from {other}"
                    context.warn(f"{context.place}: {cause}. Check the file, and latitude_deg and longitude_deg.")
        return sunshine_in(rows, self.place, context.clock, context.findings)

    def _locate(self, station: Place | None) -> Place:
        """The fleet's place, or else that of the weather file's station, the scenario or its time zone."""
        context = self._context
        self.lacks_longitude = self.longitude_deg is None and station is None and context.longitude_deg is None
        return first_named(
            (self.latitude_deg, self.longitude_deg),
            station or (None, None),
            (context.latitude_deg, context.longitude_deg),
            place_of_zone(context.clock.timezone if context.clock else None),
        )

    def share_at(self, time: float) -> float:
        """Of `rated_w`, that the sun gives before any generated cloud."""
        return min(self._sun.at(time), 1)

    def supply(self, time: float) -> dict[str, Floats]:
        available_w = self._rated_w * (self.share_at(time) * self._through_clouds(time))
        least_w = 0 - np.minimum(available_w, self.va)
        return {"min_p_w": least_w, "max_p_w": self.zeros, "own_p_w": least_w, "available_w": available_w}

    def _through_clouds(self, time: float) -> Floats | float:
        """Generated: each minute is shaded with the chance `clouds`, and then lets through 20 to 60% of the sun."""
        if not self.clouds:
            return 1.0
        minutes = range(int(time // _CLOUD_S) - 1, int(time // _CLOUD_S) + 2)
        self._sky = {minute: self._sky.get(minute) or self._sky_at(minute) for minute in minutes}
        moments = time / _CLOUD_S - np.arange(_CLOUD_LAGS) / _CLOUD_LAGS
        return np.asarray(np.interp(moments, minutes, list(self._sky.values())).take(self._lags))

    def _sky_at(self, minute: int) -> float:
        shaded, depth = self._context.random_stream(f"sky {minute}").random(2).tolist()
        return float(0.2 + 0.4 * depth if shaded < self.clouds else 1)
