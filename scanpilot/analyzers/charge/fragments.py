"""The charge of a precursor from its CID or ETD fragments alone."""

from typing import Literal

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


class FragmentFeatures:
    """Turns scans into a model's input. Not for two threads."""

    def __init__(self, kind: Kind) -> None:
        self.kind, self._complements = kind, Complements()

    def of(self, scan: Scan) -> tuple[Floats, tuple[int, ...]] | str:
        """Return the features and Charger's verdict, or the reason why there are none."""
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
            return cid_features.cid_features(mz, intensity, float(precursor_mz))[None], ()
        return etd_features.etd_features(mz, intensity, float(precursor_mz), self._complements)


class FragmentCharge:
    """Ignores any charge that the scan records."""

    def __init__(self, kind: Kind, network: Network | None = None) -> None:
        self.network, self._features = (
            network or Network.from_json(shipped_model(kind)),
            FragmentFeatures(kind),
        )
        if self.network.kind != kind or self.network.features != FEATURE_NAMES[kind]:
            raise InputError(
                f"the model is for {self.network.kind} spectra with other features than {kind} needs"
            )

    def call(self, scan: Scan) -> ChargeCall:
        measured = self._features.of(scan)
        if isinstance(measured, str):
            return ChargeCall(note=measured)
        (features, verdict), charges = measured, self.network.charges
        probabilities = self.network.probabilities(features)
        is_mixture = (
            len(verdict) == 2
            and verdict[1] == 2
            and verdict[0] % 2
            and charges[probabilities.argmax()] in verdict
        )
        if is_mixture:
            probabilities = (1 - MIXTURE_SHARE) * probabilities + MIXTURE_SHARE / 2 * np.isin(
                charges, verdict
            )
        note = f"Charger's cascade: {' and '.join(f'{charge}+' for charge in verdict)}" if verdict else ""
        return call_from(charges, probabilities, note)
