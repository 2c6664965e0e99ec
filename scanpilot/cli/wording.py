"""What is said of each file analysis once it is done."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections import Counter

    from scanpilot.workflows.files.detect import DetectTally
    from scanpilot.workflows.files.identify import IdentifyTally
    from scanpilot.workflows.files.refine import RefineTally

SHOWN_REASONS = 2


def of_detect(tally: "DetectTally") -> str:
    found = tally.found
    lines = [
        f"{found.envelopes:,} envelopes in {tally.scans:,} scans; {found.features:,} persistent features"
    ]
    if decoys := tally.decoys:
        lines.append(
            f"The 50% 15N decoy model finds {decoys.envelopes:,} envelopes "
            f"({decoys.envelopes / max(found.envelopes, 1):.1%}) "
            f"and {decoys.features:,} persistent features "
            f"({decoys.features / max(found.features, 1):.1%})"
        )
    lines += [
        f"Nothing was found in {count:,} of the scans: {reason}"
        for reason, count in tally.empty_reasons.most_common(SHOWN_REASONS)
    ]
    return "\n".join(lines)


def of_refine(tally: "RefineTally") -> str:
    from scanpilot.workflows.files.refine import left_out_notice

    windows = tally.by_quality
    line = (
        f"{windows.total():,} MS2 scans, {tally.unknown:,} passed on as recorded; their windows hold "
        f"no envelope in {windows['zero']:,}, one in {windows['one']:,} and several in {windows['several']:,}"
    )
    if tally.follow_ups:
        line += f"; {tally.follow_ups:,} follow up another scan"
    if tally.joined is not None:
        line += f"; {tally.joined:,} joined to the journal's requests"
    return f"{line}\n{left_out_notice(tally.left_out)}" if tally.left_out else line


def of_charge(scans_by_charge: "Counter[int]") -> str:
    parts = [
        f"{count:,} {charge}+" if charge else f"{count:,} unknown"
        for charge, count in sorted(scans_by_charge.items())
    ]
    return f"{scans_by_charge.total():,} scans: {', '.join(parts)}"


def of_identify(tally: "IdentifyTally") -> str:
    from scanpilot.report.wording import counted

    line = (
        f"{tally.scans:,} MS2 scans, {tally.searched:,} searched, "
        f"{tally.identified:,} identified as {counted(tally.proteoforms, 'proteoform')} "
        f"of {counted(tally.proteins, 'protein')}"
    )
    if tally.peaks == "raw" and not tally.identified:
        line += "; if its peaks are deconvolved already, pass --peaks mh or neutral"
    return line
