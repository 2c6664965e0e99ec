"""Settings that can have no effect. They are warned of and not refused, since stored methods hold them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from scanpilot.method import Method, Rule, Section
from scanpilot.method.fragmentation import REACTIONS, FragmentationSettings, ScanChanges
from scanpilot.method.windows import shares_windows, window_widths

Presets = Mapping[str, Mapping[str, Any]]

CLASSIC_SETTINGS = ("min_correlation", "depth", "window_mz", "charge_method")
RULE_LIMITS = ("charge", "mz", "intensity")


def _unused(method: Method) -> Iterator[tuple[str, Sequence[str], str]]:
    """Yield a section, those of its settings that nothing reads under this method, and why."""
    detector, selection, lists = method.detector, method.selection, method.lists
    if detector.solver != "classic":
        yield "detector", CLASSIC_SETTINGS, 'it is for solver = "classic"'
    if detector.solver != "evidence":
        yield "detector", ["min_odds"], 'it is for solver = "evidence"'
    if selection.cycle_time_s:
        yield "selection", ["top_n"], "cycle_time_s replaces it"
    else:
        yield "selection", ["survey_time_ms", "ms2_time_ms"], "it needs cycle_time_s"
    if selection.strategy == "topn":
        still_read = {"peak_width_s", "max_tries"} if method.identify.fasta else {"peak_width_s"}
        yield "smart", sorted(set(type(method.smart).model_fields) - still_read), 'the strategy is "topn"'
    else:
        if detector.analyzer != "ion_trap" or detector.resolution:
            yield (
                "topn",
                list(type(method.topn).model_fields),
                'it is for the strategy "topn", and for ion traps',
            )
        if (method.smart.min_isolation_width or 0) > window_widths(method, shares_windows(method)).widest_mz:
            yield "smart", ["min_isolation_width"], "it is above isolation_width"
        elif not (method.smart.place_window or method.smart.fit_window or shares_windows(method)):
            yield "smart", ["min_isolation_width"], "place_window and fit_window are off"
        if detector.solver == "tact":
            yield "smart", ["chance_model"], "it is of peptides"
    if not (lists.include or lists.exclude or lists.exclude_runs):
        yield "lists", ["time_unit", "window_s", "correct_drift", "max_drift_s"], "no list is named"
    if method.library.goal_in_force != "depth":
        yield "library", ["peptides_per_protein"], 'it is for goal = "depth"'
    if not method.library.mass_list:
        yield "library", ["max_rows"], "it needs mass_list"
    if detector.analyzer == "ion_trap" and not detector.resolution:
        yield "library", ["sources", "goal"], "a library needs survey scans that resolve isotopes"
    if method.fragmentation.stepped_energies:
        yield "fragmentation", ["energy"], "stepped_energies replace it"
    if not method.annotation.charge:
        yield "annotation", ["cid_model", "etd_model", "etd_classifier"], "it needs charge = true"
    if not method.identify.fasta:
        yield "identify", ["retry_activation"], "it needs a fasta"
    if not method.partners.shifts_da:
        yield "partners", ["max_sites"], "it needs shifts_da"
    if method.ms3.trigger == "off":
        yield "ms3", list(type(method.ms3).model_fields), 'its trigger is "off"'


def _beyond_the_detector(method: Method) -> Iterator[str]:
    wanted, found = method.selection, method.detector
    if wanted.max_charge > found.max_charge and "max_charge" in wanted.model_fields_set:
        yield (
            f"[selection] max_charge = {wanted.max_charge} has no effect above the {found.max_charge} of "
            "[detector], and a higher charge may be taken for half of itself: raise max_charge there too"
        )
    if wanted.min_charge < found.min_charge and "min_charge" in wanted.model_fields_set:
        yield (
            f"[selection] min_charge = {wanted.min_charge} has no effect below the {found.min_charge} of "
            "[detector]: lower min_charge there too"
        )
    for low, high in wanted.mz_ranges:
        if high < wanted.min_mz or low > wanted.max_mz:
            yield f"[selection] the range {low:g} to {high:g} has no effect: it is outside min_mz to max_mz"


def _bounds(limits: Section, name: str) -> tuple[float, float]:
    return getattr(limits, f"min_{name}") or 0, getattr(limits, f"max_{name}", None) or float("inf")


def _covers(earlier: Rule, rule: Rule) -> bool:
    pairs = ((_bounds(earlier, name), _bounds(rule, name)) for name in RULE_LIMITS)
    return earlier.listed in (None, rule.listed) and all(
        low <= inner_low and inner_high <= high for (low, high), (inner_low, inner_high) in pairs
    )


def _is_out_of_range(rule: Rule, method: Method) -> bool:
    # A listed ion passes all of [selection]'s limits but those of m/z.
    checks = [(method.detector, "charge"), (method.selection, "mz")]
    if not method.lists.include:
        checks += [(method.selection, "charge"), (method.selection, "intensity")]
    pairs = ((_bounds(limits, name), _bounds(rule, name)) for limits, name in checks)
    return any(rule_low > high or rule_high < low for (low, high), (rule_low, rule_high) in pairs)


def _idle_rules(method: Method) -> Iterator[str]:
    for position, rule in enumerate(method.rules):
        if _is_out_of_range(rule, method):
            yield f"rule {position + 1} has no effect: no precursor that can be chosen fits it"
        elif any(_covers(earlier, rule) for earlier in method.rules[:position]):
            yield f"rule {position + 1} has no effect: an earlier rule fits all that it does"
        elif rule.energy is not None and rule.stepped_energies:
            yield f"rule {position + 1}: energy has no effect, since stepped_energies replace it"


def _idle_fragmentation(method: Method) -> Iterator[str]:
    usual = method.fragmentation
    by_rule = [rule.laid_over(usual) for rule in method.rules]
    retry = [method.identify.retry_activation]

    def faults(
        where: str, given: FragmentationSettings | ScanChanges, uses: list[FragmentationSettings]
    ) -> Iterator[str]:
        activations = {*retry, *(each.activation for each in uses)}
        if given.reaction_time_ms and activations.isdisjoint(REACTIONS):
            yield f"{where} reaction_time_ms has no effect: it is for {', '.join(REACTIONS)}"
        if given.stepped_energies and activations <= {None, "ETD", "ECD", "UVPD"}:
            yield f"{where} stepped_energies have no effect: they are for collisions"
        if given.resolution and all(each.analyzer == "ion_trap" for each in uses):
            yield f"{where} resolution has no effect in an ion trap"

    yield from faults("[fragmentation]", usual, [usual, *by_rule])
    for number, (rule, settings) in enumerate(zip(method.rules, by_rule, strict=True), 1):
        yield from faults(f"rule {number}:", rule, [settings])
    for number, trigger in enumerate(method.triggers, 1):
        yield from faults(f"trigger {number}:", trigger, [trigger.laid_over(usual)])


def _is_users_own(method: Method, section: str, name: str, presets: Presets) -> bool:
    """Tell a value that a user chose from one that a printed method or preset merely repeats."""
    settings = getattr(method, section)
    value = getattr(settings, name)
    if value == type(settings).model_fields[name].default:
        return False
    return not any(value == preset.get(section, {}).get(name) for preset in presets.values())


def idle_settings(method: Method, presets: Presets) -> list[str]:
    """Return a sentence for each setting that was chosen and can have no effect."""
    unused = [
        f"[{section}] {name} has no effect: {reason}"
        for section, names, reason in _unused(method)
        for name in names
        if _is_users_own(method, section, name, presets)
    ]
    return [*_beyond_the_detector(method), *unused, *_idle_rules(method), *_idle_fragmentation(method)]
