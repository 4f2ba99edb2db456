"""`me platform`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from me.cli.cim import GenerationName
from me.cli.runs import Overrides, parse_overrides
from me.cli.terminal import Verbose, exit_codes, say, warn
from me.errors import InputError
from me.phrases import count, quote

app = typer.Typer(help="Start, load and look at GridAPPS-D.", no_args_is_help=True, rich_markup_mode=None)

CIMPath = Annotated[Path | None, typer.Option(metavar="FILE", help="The feeder's CIM. Default: made from the feeder.")]


@app.command()
def up(verbose: Verbose = False) -> None:
    """Start the platform's containers, and return when it answers a query."""
    with exit_codes():
        from me.edm.gridappsd.settings import PlatformSettings
        from me.platform import containers

        settings = PlatformSettings()
        feeders = count(containers.up(settings, say), "feeder")
        say(f"GridAPPS-D is ready at {settings.host}:{settings.port}, with {feeders}.")


@app.command()
def down(verbose: Verbose = False) -> None:
    """Remove the platform's containers, and with them all that was loaded."""
    with exit_codes():
        from me.platform.containers import containers

        with containers() as platform:
            say(f"Removed {count(platform.down(), 'container')}.")


@app.command()
def status(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Check for what this scenario needs.")] = None,
    overrides: Overrides = None,
    verbose: Verbose = False,
) -> None:
    """Name the first thing that a run on the platform lacks, from the Docker engine to the DER-EMs."""
    with exit_codes():
        from me.platform.status import status

        for line in status(config, parse_overrides(overrides)):
            say(line)


@app.command()
def load(
    config: Annotated[Path, typer.Option(metavar="FILE", help="A scenario.")],
    overrides: Overrides = None,
    cim: CIMPath = None,
    sparql: Annotated[str | None, typer.Option(metavar="URL", help="The store, if not the platform's usual.")] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Take out all that was loaded for the feeder.")] = False,
    verbose: Verbose = False,
) -> None:
    """Put a scenario's feeder, DER-EMs and measurements on the platform."""
    with exit_codes():
        from me.findings import Findings
        from me.platform import loading

        findings = Findings()
        upload, settings = loading.read_upload(config, parse_overrides(overrides), cim, findings)
        store = loading.store_of(settings, sparql)
        outcome = loading.remove(store, upload) if remove else loading.load(store, upload, findings)
        warn(findings.warnings)
        say(outcome)


@app.command()
def serve(
    feeder: Annotated[Path, typer.Option(metavar="FILE", help="The OpenDSS master file to simulate.")],
    cim: CIMPath = None,
    der_ems: Annotated[Path | None, typer.Option(metavar="FILE", help="CIMHub's DER file.")] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="For STOMP. 0 takes a free one.")] = 61613,
    broker: Annotated[str | None, typer.Option(metavar="HOST[:PORT]", help="Join this broker, and start none.")] = None,
    generation: Annotated[
        GenerationName | None, typer.Option(help="The platform's form. Default: that of --cim, or else old.")
    ] = None,
    pace: Annotated[
        str, typer.Option("--pace", metavar="PACE", help="Of runs that ask for real time: realtime, fast or a factor.")
    ] = "realtime",
    verbose: Verbose = False,
) -> None:
    """Answer as GridAPPS-D does, with no containers, until interrupted."""
    with exit_codes(), suppress(KeyboardInterrupt):
        from me.findings import Findings
        from me.model.cim.document import Generation
        from me.platform.service.model import build_model
        from me.platform.service.responder import serve

        host, colon, own_port = (broker or "").partition(":")
        if broker is not None and not (host and (not colon or (own_port.isdecimal() and int(own_port) < 2**16))):
            raise InputError(f"--broker {quote(broker)} is not an address. Write HOST or HOST:PORT.")
        factor, findings = _factor(pace), Findings()
        model = build_model(feeder, cim, der_ems, Generation(generation) if generation else None, findings)
        warn(findings.warnings)
        serve(model, int(own_port or port), host or None, factor, say)


def _factor(pace: str) -> float | None:
    from pydantic import ValidationError

    from me.core.configuration import SimulationSettings

    try:
        checked = SimulationSettings.model_validate({"start_time": 0, "duration": 1, "pace": pace}).pace
    except ValidationError as error:
        raise InputError(f"--pace: {error.errors()[0]['ctx']['error']}") from None
    return None if checked == "fast" else 1.0 if checked == "realtime" else float(checked)
