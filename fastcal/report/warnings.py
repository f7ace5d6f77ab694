"""What is said on the `fastcal` logger, so that nobody has to ask for it."""

from collections.abc import Iterable, Sequence

from fastcal.core.notes import log
from fastcal.diagnostics.finding import Finding
from fastcal.diagnostics.findings import urgent_findings
from fastcal.diagnostics.statuses import flagged_samples
from fastcal.engine.analysis import Analysis
from fastcal.report.advice import LATER, advise
from fastcal.report.wording import describe

# Flags under which a test or an export would be wrong, and not only vague.
_UNDERMINING = ("negative_slope", "negative_variance", "poor_fit", "unlike_cohort")


def warn_of_run(analysis: Analysis, threads: int | None = None) -> None:
    _warn(analysis, urgent_findings(analysis, threads), in_summary=True)


def repeat_warnings(analysis: Analysis, samples: Iterable[int]) -> None:
    """Flags that undermine what is made of these samples, for those who never saw the calibration run."""
    findings = flagged_samples(analysis, {analysis.stored.samples[sample] for sample in samples})
    _warn(analysis, [finding for finding in findings if finding.kind in _UNDERMINING])


def _warn(analysis: Analysis, findings: Sequence[Finding], *, in_summary: bool = False) -> None:
    """A record's `in_summary` has the words of it that the summary repeats."""
    if not findings:
        return
    advice = advise(analysis, findings)
    # One step often answers several findings, and is said with the last of them.
    last = {remark: place for place, remark in enumerate(advice.remarks)}
    for place, (finding, remark) in enumerate(zip(findings, advice.remarks, strict=True)):
        is_said = remark and remark != LATER and last[remark] == place
        text = describe(finding)
        log.warning(
            f"{text} {remark}" if is_said else text, extra={"in_summary": text} if in_summary else None
        )
