"""A method as it is stated to a client."""

from scanpilot.formats.records import Header
from scanpilot.method import Method
from scanpilot.method.windows import shares_windows, window_widths
from scanpilot.selection.fragmentation import LATER_SETTINGS

# A client of the first release checks the method that it is sent, and refuses these.
LATER_SECTIONS = ("ms3", "search")
LATER_NAMES = {
    "selection": ("close_out_peptides",),
    "smart": ("share_windows", "chance_model"),
    "annotation": ("etd_classifier",),
    "topn": ("signal_to_noise",),
    "fragmentation": LATER_SETTINGS,
}


def _without(values: Header, names: tuple[str, ...]) -> Header:
    return {name: value for name, value in values.items() if name not in names}


def stated_method(method: Method, knows_later_settings: bool = True) -> Header:
    """Return all settings, with the widths that are in force where the method leaves them unset."""
    values = method.model_dump()
    widths = window_widths(method, shares_windows(method))
    values["selection"]["isolation_width"] = widths.widest_mz
    values["smart"]["min_isolation_width"] = method.smart.min_isolation_width or widths.narrowest_mz
    if knows_later_settings:
        return values
    values |= {section: _without(values[section], names) for section, names in LATER_NAMES.items()}
    values["rules"] = [_without(rule, LATER_SETTINGS) for rule in values["rules"]]
    return _without(values, LATER_SECTIONS)
