"""Requests such as a method will make, to try on an instrument before any real one comes."""

from dataclasses import replace

from scanpilot.bridge.instrument import MethodValues
from scanpilot.method.fragmentation import FragmentationSettings, Ms3Settings, Rule
from scanpilot.method.triggers import OwnScan
from scanpilot.request import Request, Stage, Window, middle_energy, unrated_request
from scanpilot.scan import PROTON_DA
from scanpilot.selection.handlers.follow_up import of_fragment

# An everyday tryptic peptide, and the spacing of its fragments.
PRECURSOR_MZ = 650.3
CHARGE = 2
ISOLATION_WIDTH = 2.0
FRAGMENT_STEP_MZ = 57.0


def sample_ms2(settings: FragmentationSettings) -> Request:
    return unrated_request(
        id=1,
        expires_rt_s=0.0,
        isolation_mz=PRECURSOR_MZ,
        isolation_width=ISOLATION_WIDTH,
        mono_mass=CHARGE * (PRECURSOR_MZ - PROTON_DA),
        charge=CHARGE,
        activation=settings.activation,
        energy=middle_energy(settings.stepped_energies or [settings.energy]),
        max_injection_ms=settings.max_injection_ms,
        polarity=1,
        faims_cv=None,
        stepped_energies=tuple(settings.stepped_energies),
        reaction_time_ms=settings.reaction_time_ms,
        agc_target=settings.agc_target,
        analyzer=settings.analyzer,
        resolution=settings.resolution,
        first_mz=settings.first_mz,
    )


def sample_ms3(parent: Request, settings: Ms3Settings) -> Request:
    windows = tuple(
        Window(PRECURSOR_MZ + FRAGMENT_STEP_MZ * notch, settings.isolation_width)
        for notch in range(1, settings.notches + 1)
    )
    return replace(
        parent,
        kind="ms3",
        later_stages=(Stage(windows, settings.activation, (settings.energy,)),),
        max_injection_ms=settings.max_injection_ms,
        agc_target=settings.agc_target,
        analyzer=settings.analyzer,
        resolution=settings.resolution,
        first_mz=settings.first_mz,
    )


def sample_requests(method: MethodValues) -> dict[str, Request]:
    """Return one request for each part of a method that shapes them, under that part's name."""
    # The service has validated these, and settings of a later release must do no harm here.
    usual = FragmentationSettings.model_construct(**method.get("fragmentation", {}))
    ms3 = Ms3Settings.model_construct(**method.get("ms3", {}))
    ms2 = sample_ms2(usual)
    samples = {"[fragmentation]": ms2}
    for number, values in enumerate(method.get("rules", ()), 1):
        known = {name: value for name, value in values.items() if name in Rule.model_fields}
        samples[f"rule {number}"] = sample_ms2(Rule(**known).laid_over(usual))
    for number, values in enumerate(method.get("triggers", ()), 1):
        own = OwnScan(**{name: value for name, value in values.items() if name in OwnScan.model_fields})
        name = f"trigger {number}"
        if values.get("isolate") == "fragment":
            samples[name] = of_fragment(
                ms2, own.laid_over(usual), own.isolation_width, PRECURSOR_MZ + FRAGMENT_STEP_MZ
            )
        else:
            samples[name] = replace(
                sample_ms2(own.laid_over(usual)), isolation_width=own.isolation_width or ISOLATION_WIDTH
            )
    if activation := method.get("identify", {}).get("retry_activation"):
        samples["identify.retry_activation"] = replace(ms2, activation=activation)
    if ms3.trigger != "off":
        samples["[ms3]"] = sample_ms3(ms2, ms3)
    return samples
