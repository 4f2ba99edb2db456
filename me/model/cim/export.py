"""A feeder's CIM, from OpenDSS, with mRIDs that stay the same from one export to the next."""

import re
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path
from xml.sax.saxutils import escape

from me.errors import InputError
from me.files.text import decode
from me.findings import Findings
from me.model.cim.document import Generation, Resources, identifier_in, parse_cim, stable_id
from me.model.cim.generations import feeder_in, in_generation, renamed
from me.model.opendss.circuit import Circuit
from me.model.opendss.syntax import quoted
from me.phrases import quote, short_path

_KEY_AND_UUID = re.compile(r"^(.*) \{([0-9A-F-]{36})\}$", re.MULTILINE)
_NAME = re.compile(r"(?<=<cim:IdentifiedObject.name>).*(?=</cim:IdentifiedObject.name>)")


def export_cim(master: Path, generation: Generation, findings: Findings, feeder_id: str | None = None) -> Resources:
    """Each mRID follows from the circuit's name and the element's, so an edit leaves the others' as they were."""
    from dss import DSSException  # not above, where it would come before me.model.opendss has loaded the library

    if feeder_id and not re.fullmatch(r"_?[0-9A-Za-z][\w-]*", feeder_id, re.ASCII):
        raise InputError(
            f"The feeder's mRID, {quote(feeder_id)}, has more than letters, digits and hyphens. Correct it."
        )
    # A circuit of its own, since exporting adds elements to it.
    with closing(Circuit(master, findings)) as circuit, tempfile.TemporaryDirectory(prefix="me-") as folder:
        xml, uuids = Path(folder, "cim.xml"), Path(folder, "uuids.txt")
        try:
            circuit.engine([f"export cim100 file={quoted(str(xml))}", f"export uuids {quoted(str(uuids))}"])
            # OpenDSS writes names as they are, an ampersand too.
            resources = parse_cim(_NAME.sub(lambda name: escape(name[0]), decode(xml.read_bytes())).encode())
        except (DSSException, SyntaxError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"OpenDSS cannot write {short_path(master)} as CIM: {cause}. Correct the feeder."
            ) from None
        identifiers = {}
        seen: Counter[str] = Counter()
        for key, random_id in _KEY_AND_UUID.findall(decode(uuids.read_bytes())):
            seen[key.lower()] += 1
            identifiers[random_id] = stable_id(circuit.feeder.name, key.lower(), seen[key.lower()])
    if feeder_id:
        identifiers[identifier_in(feeder_in(resources))] = feeder_id
    return in_generation(renamed(resources, generation, identifiers.__getitem__), generation)
