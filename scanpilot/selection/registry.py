"""The priorities and the handlers, in the order in which they act. A class may be both."""

from pkgutil import resolve_name

from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.method import Method
from scanpilot.selection.extension import Extension, Setup
from scanpilot.selection.handlers import Handler, MatchDetails

EXTENSIONS = [
    "priorities.lists.matching:Lists",
    "priorities.library.matching:LibraryMatches",
    "priorities.library.blank:Blank",
    "priorities.lists.scheduled:Scheduled",
    "priorities.partners:Partners",
    "handlers.triggers:Triggers",
    "handlers.peptides:IdentifiedPeptides",
    "handlers.close_out:CloseOut",  # ahead of SpsMs3, which quantifies only what close-out still wants
    "handlers.sps:SpsMs3",
    "handlers.retries:ProteinRetries",
    "handlers.reporters:ReporterWarning",
    "handlers.plugin:PluginEvents",
]


def _kinds() -> list[type[Extension]]:
    return [resolve_name(f"{__package__}.{name}") for name in EXTENSIONS]


def extensions_for(setup: Setup) -> list[Extension]:
    return [kind(setup) for kind in _kinds() if kind.is_wanted(setup)]


def match_details_for(method: Method, index: PeptideIndex) -> list[MatchDetails]:
    handlers = [kind for kind in _kinds() if issubclass(kind, Handler)]
    return [kind.match_details(method, index) for kind in handlers if kind.match_details]
