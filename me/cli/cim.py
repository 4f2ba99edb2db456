"""`me model cim`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from me.cli.model import FeederPath
from me.cli.terminal import Verbose, exit_codes, say, warn
from me.errors import InputError
from me.phrases import short_path


class GenerationName(StrEnum):
    """The generations of the platform's CIM, as a flag names them."""

    old = "old"
    new = "new"


def cim(
    feeder: FeederPath,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: print it.")] = None,
    generation: Annotated[
        GenerationName, typer.Option(help="The form of GridAPPS-D up to v2023.07, or from v2025.01.")
    ] = GenerationName.new,
    verbose: Verbose = False,
) -> None:
    """Write a feeder's CIM as RDF/XML, with mRIDs that stay the same from one call to the next."""
    with exit_codes():
        from me.files.text import write_atomically
        from me.findings import Findings
        from me.model.cim.document import MRID, Generation, cim_xml, value_of
        from me.model.cim.export import export_cim
        from me.model.cim.generations import feeder_in

        findings = Findings()
        resources = export_cim(feeder, Generation(generation), findings)
        warn(findings.warnings)
        if out is None:
            sys.stdout.buffer.write(cim_xml(resources))
            return
        if out.resolve() in findings.hashes:
            raise InputError(f"--out {short_path(out)} is one of the feeder's own files. Name another.")
        try:
            write_atomically(out.absolute(), cim_xml(resources))
        except OSError as error:
            raise InputError(f"--out {short_path(out)} cannot be written: {error.strerror}. Name another.") from None
        say(f"Wrote {short_path(out)}. The feeder's mRID is {value_of(resources[feeder_in(resources)], MRID)}.")
