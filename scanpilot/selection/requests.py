"""From chosen envelopes to requests."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.method import Method, Rule
from scanpilot.request import Request
from scanpilot.scan import Ints, Scan
from scanpilot.selection.crosscheck import SecondOpinion
from scanpilot.selection.strategy import Rating
from scanpilot.selection.verdicts import REASONS, CandidateRecords

NO_RULE = Rule()
ZOOM_WIDTH_MZ = 10.0


class Choice(NamedTuple):
    """`opinion` runs parallel to `chosen`; the other arrays cover all envelopes."""

    found: Envelopes
    rating: Rating
    chosen: Ints
    opinion: SecondOpinion
    records: CandidateRecords
    list_rows: Ints


def _fits(rule: Rule, charge: int, mz: float, intensity: float) -> bool:
    limits = (
        (rule.min_charge, charge, rule.max_charge),
        (rule.min_mz, mz, rule.max_mz),
        (rule.min_intensity, intensity, rule.max_intensity),
    )
    return all(
        (low is None or low <= value) and (high is None or value <= high) for low, value, high in limits
    )


class RequestWriter:
    """Numbers the requests of one run. `labels` are those of the list entries."""

    def __init__(self, method: Method, labels: list[str]) -> None:
        self._method, self._labels, self.next_id = method, labels, 1

    def write(self, scan: Scan, choice: Choice, failed_peptides: Container[int]) -> list[Request]:
        """Return an MS2 request for each choice. One of unknown charge has a zoom scan before it."""
        (found, rating, chosen, opinion, records, list_rows), method = choice, self._method
        usual, expires_rt_s = method.fragmentation, scan.rt_s + method.service.expiry_s
        columns = (
            records,
            rating.windows.center_mz,
            rating.windows.width_mz,
            rating.slots,
            found.mono_mz,
            found.correlation,
            found.variant,
            list_rows,
        )
        requests = []
        for row in zip(
            *(values.take(chosen).tolist() for values in columns),
            *(values.tolist() for values in opinion),
            strict=True,
        ):
            (
                record,
                center,
                width,
                slots,
                mono_mz,
                correlation,
                variant,
                listed,
                fourier_charge,
                fourier_score,
                confidence,
            ) = row
            mass, peptide, intensity, _, purity, score, charge, verdict = record
            rule = (
                next((rule for rule in method.rules if _fits(rule, charge, mono_mz, intensity)), NO_RULE)
                if method.rules
                else NO_RULE
            )
            is_retry = peptide in failed_peptides
            request = Request(
                id=self.next_id,
                expires_rt_s=expires_rt_s,
                isolation_mz=center,
                isolation_width=width,
                mono_mass=mass if charge else None,
                charge=charge or None,
                reason="retry" if is_retry else REASONS[verdict],
                score=score,
                intensity=intensity,
                purity=purity,
                confidence=confidence,
                correlation=correlation,
                fourier_charge=fourier_charge or None,
                fourier_score=fourier_score if fourier_charge else None,
                peptide=peptide,
                variant=found.variant_names[variant],
                target=self._labels[listed] if listed >= 0 else "",
                activation=(method.identify.retry_activation if is_retry else None)
                or rule.activation
                or usual.activation,
                energy=usual.energy if rule.energy is None else rule.energy,
                max_injection_ms=slots * (rule.max_injection_ms or usual.max_injection_ms),
                polarity=scan.polarity,
                faims_cv=scan.faims_cv,
            )
            if not charge:
                requests.append(replace(request, kind="zoom", isolation_width=ZOOM_WIDTH_MZ))
                request.id += 1
            requests.append(request)
            self.next_id = request.id + 1
        return requests
