"""The errors that ME raises. Each carries the exit code that the command line gives for it."""


class MEError(Exception):
    """ME could not finish. Every error of ME descends from this one."""

    exit_code = 3


class InputError(MEError):
    """Bad input. `faults` has one sentence for each thing that is wrong: its place, its cause and a hint."""

    exit_code = 2

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = list(faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return f"{len(self.faults)} input errors:\n" + "\n".join(f"- {fault}" for fault in self.faults)


class DERMSFailure(Exception):
    """The DERMS under test crashed, hung or never came. That fails the run, and is no error of ME's.

    Its text goes on from "the DERMS", as in "lost its database."
    """
