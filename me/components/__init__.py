"""Features that take part in a run by a few hooks. A new one is a file here and a line below."""

from typing import Any

from me.components.component import Section
from me.components.disturbances import DISTURBANCES, Disturbances
from me.components.frequency.agc import FrequencySettings
from me.components.frequency.charts import frequency_charts
from me.components.frequency.component import Frequency
from me.components.market.charts import market_charts
from me.components.market.component import Market
from me.components.market.prices import MarketSettings

# In the order in which their hooks are called. A scenario's own `components` come after them.
SECTIONS = [
    Section(("disturbances",), list[Any], Disturbances, family=DISTURBANCES),
    Section(("grid_operator", "frequency"), FrequencySettings, Frequency, "Frequency", frequency_charts),
    Section(("grid_operator", "market"), MarketSettings, Market, "Market", market_charts),
]
