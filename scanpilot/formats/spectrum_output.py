"""MS2 scans with their corrected precursors, as MGF or MS2 for a search engine."""

from collections.abc import Iterator, Sequence

from scanpilot.analyzers.precursor import Candidate
from scanpilot.scan import PROTON_DA, Floats, Scan, to_mz

MS2_HEADER = "H\tExtractor\tscanpilot\n"


def _peak_lines(mz: Floats, intensity: Floats) -> str:
    return "".join(
        f"{position:.5f} {height:.6g}\n"
        for position, height in zip(mz.tolist(), intensity.tolist(), strict=True)
    )


def mgf_entries(
    scan: Scan, name: str, precursors: Sequence[Candidate], recorded_mz: float, peaks: tuple[Floats, Floats]
) -> Iterator[str]:
    """Yield an entry for each precursor, or without any, one that has the recorded m/z and no charge."""
    ions = [(float(to_mz(each.mono_mass, each.charge, scan.polarity)), each.charge) for each in precursors]
    for rank, (mz, charge) in enumerate(ions or [(recorded_mz, 0)], 1):
        yield (
            f"BEGIN IONS\nTITLE={name}.{scan.number}.{scan.number}.{charge} index={scan.index} rank={rank}\n"
        )
        yield f"SCANS={scan.number}\nRTINSECONDS={scan.rt_s:.3f}\nPEPMASS={mz:.6f}\n"
        if charge:
            yield f"CHARGE={charge}{'+' if scan.polarity > 0 else '-'}\n"
        yield _peak_lines(*peaks)
        yield "END IONS\n\n"


def ms2_entry(
    scan: Scan, precursors: Sequence[Candidate], recorded_mz: float, peaks: tuple[Floats, Floats]
) -> Iterator[str]:
    mz = to_mz(precursors[0].mono_mass, precursors[0].charge, scan.polarity) if precursors else recorded_mz
    yield f"S\t{scan.number}\t{scan.number}\t{mz:.6f}\nI\tRTime\t{scan.rt_s / 60:.5f}\n"
    yield from (f"Z\t{each.charge}\t{each.mono_mass + PROTON_DA:.6f}\n" for each in precursors)
    yield _peak_lines(*peaks)
