"""The numbers that the standard gives to states and meanings."""

from enum import IntEnum


class Status(IntEnum):
    """Of an event, as its server has it."""

    SCHEDULED = 0
    ACTIVE = 1
    CANCELLED = 2
    CANCELLED_WITH_RANDOMIZATION = 3
    SUPERSEDED = 4


class Response(IntEnum):
    """What a client says of an event (IEEE 2030.5-2018, table 27)."""

    RECEIVED = 1
    STARTED = 2
    COMPLETED = 3
    OPTED_OUT = 4
    OPTED_IN = 5
    CANCELLED = 6
    SUPERSEDED = 7
    PARTLY_COMPLETED_BY_OPT_OUT = 8
    PARTLY_COMPLETED_BY_OPT_IN = 9
    COMPLETED_WITHOUT_TAKING_PART = 10
    ACKNOWLEDGED = 11
    NOT_DISPLAYED = 12
    ABORTED_FOR_ANOTHER_PROVIDER = 13
    ABORTED_FOR_ANOTHER_PROGRAM = 14
    NOT_SUPPORTED = 251  # of the edition of 2023
    NOT_APPLICABLE = 252
    INVALID = 253
    EXPIRED = 254

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


RESPOND_TO_RECEIPT, RESPOND_TO_PROGRESS = 0x01, 0x02  # in responseRequired

WATTS, VARS, VOLTS = 38, 63, 29  # UomType
FORWARD, REVERSE = 1, 19  # FlowDirectionType: toward the customer, and from it
AT_THE_METER = 0x02  # in roleFlags
