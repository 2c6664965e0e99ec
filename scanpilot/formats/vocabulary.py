"""The controlled vocabularies that psims ships, for the files that it writes."""

from functools import cache
from typing import Any

from psims.controlled_vocabulary import unimod
from psims.controlled_vocabulary.controlled_vocabulary import OBOCache
from psims.controlled_vocabulary.vendor import _use_vendored_unimod_xml

URIS = {"MS": "http://purl.obolibrary.org/obo/ms/psi-ms.obo", "UO": "http://purl.obolibrary.org/obo/uo.obo"}


def bundled_vocabularies() -> Any:
    """psims would try to download Unimod even when told to stay offline."""
    resolver = OBOCache(enabled=False, use_remote=False)
    resolver.set_resolver(unimod.UNIMOD_OBO_URL, lambda _: unimod.Unimod(None, _use_vendored_unimod_xml()))
    return resolver


@cache
def _terms(uri: str) -> Any:
    return bundled_vocabularies().load(uri).terms


def name_of_term(accession: str) -> str:
    """Return the name of a term of PSI-MS or the unit ontology, or for any other its accession."""
    uri = URIS.get(accession.partition(":")[0])
    term = uri and _terms(uri).get(accession)
    return str(term.name) if term else accession
