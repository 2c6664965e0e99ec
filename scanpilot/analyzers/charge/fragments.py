"""The charge of a precursor from its CID or ETD fragments alone."""

from typing import Literal, NamedTuple

import numpy as np

from scanpilot.analyzers.charge import cid_features, etd_features
from scanpilot.analyzers.charge.calls import ChargeCall, call_from, shipped_model
from scanpilot.analyzers.charge.complements import Complements
from scanpilot.analyzers.charge.network import Network
from scanpilot.analyzers.peaks import centroids
from scanpilot.errors import InputError
from scanpilot.method import PeakSettings
from scanpilot.scan import Floats, Scan

Kind = Literal["cid", "etd"]

ACTIVATIONS: dict[Kind, tuple[str, ...]] = {"cid": ("CID",), "etd": ("ETD", "EThcD", "ETciD", "ECD")}
FEATURE_NAMES = {"cid": cid_features.NAMES, "etd": etd_features.NAMES}
LEAST_PEAKS = 3
# The network names one charge. Where the cascade sees two peptides, this share is split between them.
MIXTURE_SHARE = 0.4
AS_STORED = PeakSettings(signal_to_noise=0)


class Measured(NamedTuple):
    features: Floats  # [row, feature]
    verdict: tuple[int, ...]  # Charger's, for ETD


class FragmentFeatures:
    """Turns scans into a model's input. Not for two threads."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self._complements = Complements()

    def of(self, scan: Scan) -> Measured | str:
        """Return what is measured of a scan, or the reason why nothing is."""
        precursor = scan.precursor
        precursor_mz = precursor and (precursor.mz or precursor.isolation_mz)
        if not precursor or not precursor_mz or precursor_mz < 1:
            return "the precursor's m/z is not recorded"
        if precursor.activation and precursor.activation not in ACTIVATIONS[self.kind]:
            return f"its activation is {precursor.activation}, not {self.kind.upper()}"
        mz, intensity = centroids(scan, AS_STORED)
        if len(mz) < LEAST_PEAKS:
            return f"it has only {len(mz)} peaks" if len(mz) else "the spectrum is empty"
        if self.kind == "cid":
            return Measured(cid_features.cid_features(mz, intensity, float(precursor_mz))[None], verdict=())
        return Measured(*etd_features.etd_features(mz, intensity, float(precursor_mz), self._complements))


def _is_mixture(verdict: tuple[int, ...]) -> bool:
    """Tell whether the cascade saw a peptide of odd charge with one of 2+ beside it."""
    match verdict:
        case (charge, 2):
            return charge % 2 == 1
    return False


class FragmentCharge:
    """Ignores any charge that the scan records."""

    def __init__(self, kind: Kind, network: Network | None = None) -> None:
        self.network = network or Network.from_json(shipped_model(kind))
        self._features = FragmentFeatures(kind)
        if self.network.kind != kind or self.network.features != FEATURE_NAMES[kind]:
            raise InputError(
                f"the model is for {self.network.kind} spectra with other features than {kind} needs"
            )

    def call(self, scan: Scan) -> ChargeCall:
        measured = self._features.of(scan)
        if isinstance(measured, str):
            return ChargeCall(note=measured)
        features, verdict = measured
        charges = self.network.charges
        probabilities = self.network.probabilities(features)
        if _is_mixture(verdict) and charges[probabilities.argmax()] in verdict:
            of_mixture = np.where(np.isin(charges, verdict), 1 / len(verdict), 0.0)
            probabilities = (1 - MIXTURE_SHARE) * probabilities + MIXTURE_SHARE * of_mixture
        note = f"Charger's cascade: {' and '.join(f'{charge}+' for charge in verdict)}" if verdict else ""
        return call_from(charges, probabilities, note)
