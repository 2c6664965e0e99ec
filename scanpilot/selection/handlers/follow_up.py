"""Making the request that follows an MS2 scan, for triggers, plug-ins and SPS-MS3 alike."""

from dataclasses import replace

from scanpilot.method import Method
from scanpilot.method.fragmentation import FragmentationSettings
from scanpilot.request import Request, Stage, Window, unrated_request
from scanpilot.scan import ISOTOPE_STEP_DA, Scan, to_mass, to_mz
from scanpilot.selection.candidates.verdicts import REASONS, Verdict
from scanpilot.selection.fragmentation import request_fields

FRAGMENT_WIDTH_MZ = 2.0
# With each such mass, a peptide's tallest isotope is the next.
MASS_PER_ISOTOPE_DA = 1800.0
TRIGGERED = REASONS[Verdict.TRIGGERED]


def as_request(scan: Scan, method: Method) -> Request | None:
    """Describe an MS2 scan of the instrument's own as a request.

    A scan does not say its energy, so the request has the method's activation and energy together.
    """
    precursor, usual = scan.precursor, method.fragmentation
    if not (precursor and (center_mz := precursor.center_mz)):
        return None
    charge = abs(precursor.charge or 0) or None
    return unrated_request(
        id=0,
        expires_rt_s=scan.rt_s,
        isolation_mz=center_mz,
        isolation_width=precursor.isolation_width or method.selection.usual_width,
        mono_mass=to_mass(precursor.mz, charge, scan.polarity) if charge and precursor.mz else None,
        charge=charge,
        activation=usual.activation,
        energy=usual.energy,
        max_injection_ms=usual.max_injection_ms,
        polarity=scan.polarity,
        faims_cv=scan.faims_cv,
    )


def can_isolate_fragments(scan: Scan, parent: Request) -> bool:
    """An MS3 scan has to break the precursor as its MS2 scan did. CID and HCD give the same ions."""
    activation = (scan.precursor and scan.precursor.activation) or parent.activation
    return activation == parent.activation or {activation, parent.activation} == {"CID", "HCD"}


def of_precursor(
    parent: Request, settings: FragmentationSettings, width_mz: float | None, offset_da: float
) -> Request | None:
    """Return None for an offset from a precursor of unknown charge."""
    request = replace(
        parent,
        **request_fields(settings),
        reason=TRIGGERED,
        isolation_width=width_mz or parent.isolation_width,
        companions=() if width_mz or offset_da else parent.companions,
    )
    if width_mz and parent.mono_mass and parent.charge:
        # The first window may have lain to one side, which a narrower one cannot afford.
        tallest_da = parent.mono_mass + ISOTOPE_STEP_DA * (parent.mono_mass // MASS_PER_ISOTOPE_DA)
        request.isolation_mz = float(to_mz(tallest_da, parent.charge, parent.polarity))
    if not offset_da:
        return request
    if not parent.charge:
        return None
    return replace(
        request,
        isolation_mz=request.isolation_mz + offset_da / parent.charge,
        mono_mass=parent.mono_mass and parent.mono_mass + offset_da,
        peptide=-1,
        intensity=0.0,
        purity=0.0,
    )


def of_fragment(
    parent: Request, settings: FragmentationSettings, width_mz: float | None, mz: float
) -> Request:
    fields = request_fields(settings)
    activation, energy, stepped, reaction_ms = (
        fields.pop(name) for name in ("activation", "energy", "stepped_energies", "reaction_time_ms")
    )
    stage = Stage((Window(mz, width_mz or FRAGMENT_WIDTH_MZ),), activation, stepped or (energy,), reaction_ms)
    return replace(parent, **fields, kind="ms3", reason=TRIGGERED, companions=(), later_stages=(stage,))
