"""Each finding in plain words: what was seen, and what it means for the levels."""

from collections.abc import Iterable

from fastcal.core.errors import examples, quote
from fastcal.core.notes import Note
from fastcal.diagnostics.finding import Finding, Warned
from fastcal.diagnostics.identity.check import MixUp
from fastcal.diagnostics.misfits import (
    Bend,
    BorrowedMisfit,
    ModelledFloor,
    OutlyingGenes,
    SharedGeneEffects,
    UnequalVariance,
)
from fastcal.diagnostics.statuses import FlaggedSamples, Shortage, UnusualSamples
from fastcal.models.design import ADVISED_ANCHORS, MIN_ANCHORS

# As many as fit a line or two. A finding's `samples` has them all.
_SHOWN = 4

# Each completes "3 of 12 samples have ...". {on} names the platforms behind it, where they are known.
_REMARKS = {
    "too_few_genes": f"no levels, for lack of a platform or of {MIN_ANCHORS} anchor genes",
    "unidentified": "no levels, since the platforms disagree on which genes are high and which low",
    "not_converged": "no levels, since the fit did not converge",
    "negative_slope": "readings{on} that fall where the reference's rise, which can turn every change around",
    "unlike_cohort": "values far from those that the stored calibration was made on, so it may not hold",
    "noisy": "over twice the cohort's noise on a platform, which therefore weighs less in their levels",
    "few_anchors": f"under {ADVISED_ANCHORS} anchor genes, so the calibration is loose",
    "negative_variance": "a noise estimate of zero or less{on}, so that platform gets too much weight",
    "weak_variance": "a noise estimate{on} that cannot be told from zero",
    "poor_fit": "a pattern of errors that the model rules out, so standard errors may be far too small",
    "linear_fallback": "the linear model, since curves could not be fitted",
}


def describe(finding: Finding) -> str:
    match finding:
        case MixUp():
            return _mix_up(finding)
        case Warned(note=note):
            return f"{note}."
        case FlaggedSamples():
            return _flagged(finding)
        case UnusualSamples(samples=samples, reasons=reasons):
            shown = [
                f"{quote(sample)} (by its {parameter} on {platform})"
                for sample, (parameter, platform) in zip(samples[:_SHOWN], reasons, strict=False)
            ]
            count = "1 sample is" if len(samples) == 1 else f"{len(samples):,} samples are"
            return f"{count} unlike the rest of the cohort: {_first_of(shown, len(samples))}."
        case BorrowedMisfit(n_misfits=count, n_examined=examined):
            return (
                f"The borrowed calibration does not fit {count} of the {examined} samples examined: their "
                "platforms disagree by a common offset, so their levels are biased."
            )
        case Bend(kind=kind, label=label, level=level, steepness=steepness):
            what = "has a floor: below" if kind == "floor" else "saturates: above"
            return (
                f"{label} {what} a level of about {level:.1f}, its readings rise only {steepness:.0%} as "
                "steeply as elsewhere. Levels there are biased."
            )
        case ModelledFloor(platform=platform, reading=reading):
            return f"{platform} has a floor: its background keeps it from reading under about {reading:.1f}."
        case UnequalVariance(ratios=ratios):
            sizes = [f"{ratio:.2g} times on {label}" for label, ratio in ratios.items()]
            return (
                "Noise depends on the level. The variance of the faintest third of genes, against the "
                f"strongest third's, is {listing(sizes)}."
            )
        case OutlyingGenes(genes=genes):
            return (
                f"In a typical sample the platforms disagree far beyond their errors on {len(genes):,} "
                f"outlying genes: {examples(genes)}."
            )
        case SharedGeneEffects(correlation=correlation):
            return (
                "Gene effects are shared across samples: the platforms disagree on the same genes each time "
                f"(correlation {correlation:.2f})."
            )
    raise NotImplementedError(f"There are no words for a finding of the kind {finding.kind}.")


def note_lines(notes: Iterable[Note]) -> list[str]:
    """What holds for several platforms is said once."""
    platforms: dict[str, list[str]] = {}
    for note in notes:
        platforms.setdefault(note.message, []).extend(filter(None, [note.platform]))
    return [f"{listing(names)}: {message}" if names else message for message, names in platforms.items()]


def listing(words: list[str] | tuple[str, ...], last: str = "and") -> str:
    """Such as `a, b and c`."""
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def _mix_up(finding: MixUp) -> str:
    where, matches = listing(finding.platforms, "or"), dict(finding.matches)
    if len(matches) == 2 and tuple(matches.values()) == finding.samples[::-1]:
        first, second = map(quote, finding.samples)
        return f"{first} and {second} look swapped on {where}: each matches the other on the other platforms."
    shown = [
        f"{quote(sample)} matches {'nothing' if match is None else quote(match)}"
        for sample, match in list(matches.items())[:_SHOWN]
    ]
    count = "1 sample looks" if len(matches) == 1 else f"{len(matches):,} samples look"
    return f"{count} mislabelled on {where}: {_first_of(shown, len(matches))}."


def _first_of(shown: list[str], total: int) -> str:
    return listing(shown + [f"{total - len(shown):,} more"] * (total > len(shown)))


def _flagged(finding: FlaggedSamples) -> str:
    samples, on = finding.samples, f" on {listing(finding.culprits)}" if finding.culprits else ""
    remark = _REMARKS.get(finding.kind, "no levels, and the status {kind}").format(
        on=on, kind=quote(finding.kind)
    )
    count = f"{len(samples):,} of {finding.out_of:,} samples {'has' if len(samples) == 1 else 'have'}"
    return f"{count} {remark}: {examples(samples)}.{_cause(finding.shortage) if finding.shortage else ''}"


def _cause(shortage: Shortage) -> str:
    if shortage.cause == "absent":
        return f" The platform most often missing is {shortage.platform}."
    if shortage.without < MIN_ANCHORS:
        return ""
    culprit = shortage.platform or "the fit range"
    return f" Without {culprit} there would be {shortage.without:,} anchor genes, and not {shortage.now:,}."
