import re

import pytest

from me.errors import InputError
from me.findings import Findings
from me.model.cim.cim_file import read_cim
from me.model.cim.document import Generation, cim_xml
from me.model.cim.export import export_cim
from tests.scenarios import TWO_BUSES

RATING = r"(?<=<cim:PowerElectronicsConnection.ratedS>)[^<]*"
RATING_ELEMENT = r"<cim:PowerElectronicsConnection.ratedS>.*"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    master = tmp_path_factory.mktemp("cim") / "a.dss"
    master.write_text(TWO_BUSES + "New Storage.shed bus1=end.2 phases=1 kv=7.2 kva=5\nNew Line.on bus1=end bus2=far")
    return cim_xml(export_cim(master, Generation.OLD, Findings())).decode()


@pytest.mark.parametrize("form", ["\n  {}\n", '"{}"'])
def test_padded_and_quoted_values_are_the_same_values(study, clean, form):
    messy = re.sub(r"(?<=>)[^<>\n]+(?=</)", lambda value: form.format(value[0]), clean).replace('ID="', 'ID=" ')
    findings = Findings()
    assert read_cim(study.write("b.xml", messy), findings) == read_cim(study.write("a.xml", clean), findings)
    assert findings.warnings == []


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (RATING, "5,000", r'"shed": cim:PowerElectronicsConnection.ratedS is "5,000". Write a plain number'),
        (RATING, "NaN", "Write a plain number"),
        (RATING_ELEMENT, "", '"shed": it has no cim:PowerElectronicsConnection.ratedS'),
        (RATING_ELEMENT, lambda line: line[0] + line[0].replace(">5", ">6"), "ratedS is both"),
        ("Terminal.ConnectivityNode ", "terminal.connectivitynode ", "it has no cim:Terminal.ConnectivityNode"),
        ("SinglePhaseKind.B", "SinglePhaseKind.b", "Name a phase"),
        ("(?<=<cim:IdentifiedObject.mRID>)_", "X", "is not its rdf:ID or rdf:about"),
        (r'<cim:Feeder rdf:ID="_(.*)">', r'<cim:Substation rdf:about="#\1"/>\g<0>', "also has the id"),
    ],
)
def test_what_the_queries_would_miss_or_misread_is_refused(study, clean, pattern, replacement, message):
    with pytest.raises(InputError, match=f"a.xml, .*{message}"):
        read_cim(study.write("a.xml", re.sub(pattern, replacement, clean)), Findings())


def test_a_link_to_nothing_is_a_warning(study, clean):
    findings = Findings()
    read_cim(
        study.write("a.xml", clean.replace('ConnectivityNode rdf:ID="_', 'ConnectivityNode rdf:ID="', 1)), findings
    )
    assert "refers to 1 resource that it does not have" in findings.warnings[0]
