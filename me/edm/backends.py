"""The scenario's `edm` section, and the back end that it names."""

from typing import Literal

from me.edm.embedded.backend import EmbeddedEDM
from me.edm.gridappsd.settings import PlatformSettings
from me.edm.interface import EDM, Study


class EDMSettings(PlatformSettings):
    """The platform's keys may stay in a scenario that runs embedded."""

    backend: Literal["embedded", "gridappsd"] = "embedded"
    solver: Literal["arrays", "opendss"] = "arrays"


def open_edm(settings: EDMSettings, study: Study) -> EDM:
    if settings.backend == "gridappsd":
        from me.edm.gridappsd.backend import GridAPPSDEDM

        return GridAPPSDEDM(study, settings)
    return EmbeddedEDM(study, settings.solver == "arrays")
