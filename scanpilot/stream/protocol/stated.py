"""A method as it is stated to a client."""

from scanpilot.formats.records import Header
from scanpilot.method import Method
from scanpilot.method.windows import shares_windows, window_widths
from scanpilot.selection.fragmentation import LATER_SETTINGS

# A client of the first release checks the method that it is sent, and refuses any setting but these.
FIRST_SETTINGS = {
    "peaks": "signal_to_noise segment_mz",
    "detector": "solver min_charge max_charge model variants plain_model analyzer resolution min_odds "
    "min_correlation depth window_mz charge_method",
    "tracking": "tolerance_ppm isotope_slack",
    "selection": "strategy top_n cycle_time_s survey_time_ms ms2_time_ms min_charge max_charge min_mz "
    "max_mz min_intensity isolation_width mz_ranges one_range_per_run labelled",
    "smart": "peak_width_s min_isolation_width place_window fit_window wait_for_apex use_purity "
    "use_confidence learn_background max_tries max_slots_per_scan",
    "topn": "exclusion_s one_charge_per_precursor",
    "lists": "include only_included exclude exclude_runs time_unit window_s correct_drift max_drift_s",
    "fragmentation": "activation energy max_injection_ms",
    "annotation": "refine charge cid_model etd_model",
    "identify": "fasta cysteine tolerance_ppm max_fragment_charge min_fragments score min_delta_sc "
    "max_q_value both_ends retry_activation",
    "service": "budget_ms expiry_s shadow busy_poll",
}


def _as_first_released(values: Header) -> Header:
    rules = [
        {name: rule[name] for name in rule if name not in (*LATER_SETTINGS, "listed")}
        for rule in values["rules"]
    ]
    sections = {
        section: {name: values[section][name] for name in names.split()}
        for section, names in FIRST_SETTINGS.items()
    }
    return {"version": values["version"], **sections, "rules": rules}


def stated_method(method: Method, knows_later_settings: bool = True) -> Header:
    """Return all settings, with the widths that are in force where the method leaves them unset."""
    values = method.model_dump()
    widths = window_widths(method, shares_windows(method))
    values["selection"]["isolation_width"] = widths.widest_mz
    values["smart"]["min_isolation_width"] = method.smart.min_isolation_width or widths.narrowest_mz
    return values if knows_later_settings else _as_first_released(values)
