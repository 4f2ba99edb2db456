"""What each customer draws, apart from its DER-EMs."""

import numpy as np

from me.arrays import Complexes, Summer
from me.edm.embedded.element_powers import ElementPowers
from me.model.opendss.circuit import Circuit
from me.model.opendss.customers import generation_behind_meters


class CustomerLoads:
    """The sum of each customer's loads, and of the feeder's own generation behind its meter."""

    def __init__(self, circuit: Circuit, elements: ElementPowers) -> None:
        customers = circuit.feeder.customers
        behind = generation_behind_meters(circuit.engine, circuit.feeder.buses, customers)
        owners = {f"load.{load}": customers.rows[load] for customer in customers for load in customer.loads}
        owners |= {element.FullName().lower(): customers.rows[customer.name] for element, customer in behind}
        self._rows = np.array([elements.rows[name] for name in owners], dtype=np.intp)
        self._by_customer = Summer(np.array(list(owners.values()), dtype=np.intp), len(customers))

    def of(self, element_powers: Complexes) -> Complexes:
        return self._by_customer(element_powers[self._rows])
