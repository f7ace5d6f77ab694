"""What to do about the findings: one next step that fits the design and the cause."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fastcal.core.mentions import option
from fastcal.diagnostics.finding import Finding, Warned
from fastcal.diagnostics.misfits import ModelledFloor
from fastcal.diagnostics.statuses import STATUSES, FlaggedSamples
from fastcal.engine.analysis import Analysis
from fastcal.models.design import ADVISED_ANCHORS
from fastcal.report.other_models import centred_platforms, cohort_step, curves_step
from fastcal.report.steps import Step, method_call, unused_path

# Until these are mended no model can be right, so they come before a change of model.
_WRONG_INPUT = ("swapped_samples", "negative_slope", "unidentified")
LATER = "Take the next step first, and see whether this remains."

# Where there is nothing to run again, or no way to.
_CAUTIONS = {
    "negative_slope": "Check the scale and the gene order of their columns.",
    "unidentified": "Check their gene order, identifiers and sample names.",
    "not_converged": "Look for a platform that repeats another, or that measures nothing, and leave it out.",
    "unlike_cohort": "Check that they were processed as those were, or calibrate them in one run with those.",
    "noisy": "Their standard errors allow for it. Check the quality and the labels of those columns.",
    "negative_variance": "Take their standard errors as too small. Two platforms may have errors in common.",
    "weak_variance": "The levels allow for it. More anchor genes would settle it.",
    "poor_fit": "Take their standard errors as rough.",
    "linear_fallback": "Curves need more anchor genes. Look at these samples in the report.",
    "unusual_sample": "Check the RNA quality and the processing of any such sample before you use it.",
    "borrowed_misfit": "Normalise these tables as the source's were, or give them anchor genes of their own.",
    "floor": "Treat the levels below that point with caution.",
    "curvature": "Treat the levels above that point with caution.",
    "unequal_variance": "Take the standard errors as too small where the noise is large.",
    "outlying_genes": "Check those assays and probes; `result.outliers()` lists them.",
    "shared_gene_effects": (
        "They cancel in a difference, so the z-test is too cautious. Use `test='paired'` for two samples, or "
        "`by=` for groups."
    ),
    "correlated_errors": "With four platforms, only one of the two pairs need be at fault.",
    "small_bridge": "Comparisons among samples with the same platforms are not affected.",
    "flat_bridge": "As things are, compare only samples that have the same platforms.",
    "unlike_bridge": "`result.compare()` and `result.regress()` allow for it, and other programs do not.",
}
_UNKNOWN = "Leave them out of the analysis, or try another model."


@dataclass(frozen=True)
class Advice:
    """`remarks` has what to do about each finding, unless it says so itself. All agree with the `step`."""

    step: Step | None
    remarks: list[str | None]


def advise(analysis: Analysis, findings: Sequence[Finding]) -> Advice:
    remedies = [_remedy(analysis, finding) for finding in findings]
    steps = [
        replace(remedy, cures=remedy.cures | {finding.kind})
        for finding, remedy in zip(findings, remedies, strict=True)
        if isinstance(remedy, Step)
    ]
    first = [step for step in steps if step.cures.intersection(_WRONG_INPUT)]
    to_cohort = cohort_step(analysis)
    # Undeclared log ratios are a wrong input too, and would explain the others.
    ordered = [to_cohort, *first] if to_cohort and to_cohort.relative else [*first, to_cohort]
    step = next(filter(None, [*ordered, *steps]), None)

    def remark(finding: Finding, remedy: Step | str | None) -> str | None:
        if step and finding.kind in step.cures and not isinstance(finding, ModelledFloor):
            return str(step)
        return LATER if isinstance(remedy, Step) else remedy

    return Advice(step, list(map(remark, findings, remedies)))


def _remedy(analysis: Analysis, finding: Finding) -> Step | str | None:
    """What would be best if this were the only finding."""
    caution = _CAUTIONS.get(finding.kind, _UNKNOWN)
    match finding:
        case ModelledFloor():
            return "The model allows for it, so there is nothing to do."
        case Warned(kind="centred_genes") if "relative" in analysis.model.options and centred_platforms(
            analysis
        ):
            return Step("Log ratios and z-scores must be declared.", relative=centred_platforms(analysis))
        case Warned(kind=kind):
            return _CAUTIONS.get(kind)
        case Finding(kind="swapped_samples"):
            return relabelling_step(analysis)
        case FlaggedSamples(kind="negative_slope", samples=samples) if 2 * len(samples) > len(
            analysis.stored.calibrated
        ):
            return _ct_step(analysis, finding)
        case FlaggedSamples(kind="too_few_genes" | "few_anchors"):
            return _for_anchors(analysis, finding)
        case Finding(kind="unidentified") if centred_platforms(analysis):
            return Step("The ratios are the likely cause. Declare them, or give that platform's intensities.")
        case Finding(kind="unidentified") if analysis.design.fit_range:
            return Step("The fit range may be too narrow to show a slope.", drop=("fit_range",))
        case Finding(kind="poor_fit") if _could_share_errors(analysis):
            return Step(
                "If two platforms have errors in common, as two arrays or two sequencers do, declare them "
                "with `shared_errors=[(NAME, NAME)]`."
            )
        case Finding(kind="floor" | "curvature" | "unequal_variance"):
            return curves_step(analysis) or caution
        case Finding(kind=kind) if kind in STATUSES and not analysis.stored.calibrated:
            return Step(caution)
    return caution


def relabelling_step(analysis: Analysis) -> Step:
    files = {"out": "identity.tsv", "corrected_sheet": "corrected.tsv"}
    paths = {name: unused_path(Path(file)) for name, file in files.items()}
    return Step(
        "Trust no result until the labels are right. List the mismatches with `result.identify()`, check "
        "the corrected sheet against your records, and calibrate with it.",
        call=method_call(analysis, "identify", **paths),
    )


def _ct_step(analysis: Analysis, finding: FlaggedSamples) -> Step:
    """If all the others run against the reference, it is the reference that is upside down."""
    against = {channel.platform for channel in analysis.design.channels if channel.label in finding.culprits}
    culprit = analysis.platforms[0] if against >= set(analysis.platforms[1:]) else min(against)
    if len(analysis.platforms) == 2:
        mention = option("scale", "ct", platform="NAME").replace("'NAME'", "NAME")
        return Step(f"One of the two is probably Ct, read as a level. Calibrate again with {mention}.")
    if "ct" in analysis.stored.manifest["inputs"][analysis.platforms.index(culprit)]["scales"]:
        mention = option("scale", "log2", platform=culprit)
        return Step(f"{culprit} was read as Ct, but seems to hold levels. If so, give {mention}.")
    mention = option("scale", "ct", platform=culprit)
    return Step(f"{culprit} is probably Ct, read as a level. If so, calibrate again with {mention}.")


def _for_anchors(analysis: Analysis, finding: FlaggedSamples) -> Step | str:
    stored, shortage, has_levels = analysis.stored, finding.shortage, finding.kind == "few_anchors"
    if shortage and shortage.cause == "fit_range":
        return Step("The fit range leaves too few anchor genes.", drop=("fit_range",))
    if not has_levels and stored.calibrated and _could_pool(analysis):
        return Step("Samples without levels can borrow the calibration of the others.", add={"pool": True})
    if shortage is None or shortage.platform is None:
        return "Check which genes and samples the tables have in common."
    name = shortage.platform
    if shortage.cause == "absent":
        remedy = f"Check that the columns of {name} are named like those of the other platforms."
    elif name == analysis.platforms[0]:
        remedy = f"{name} has too few of the other platforms' genes. `fastcal.panel()` chooses more."
    elif shortage.without >= ADVISED_ANCHORS and _could_leave_out(analysis, name):
        return Step(f"{name} leaves too few anchor genes.", drop_platform=name)
    else:
        remedy = f"{name} has too few of the other platforms' genes. Check its identifiers."
    if has_levels:
        return f"The standard errors allow for it. {remedy}"
    return remedy if stored.calibrated else Step(remedy)


def _could_pool(analysis: Analysis) -> bool:
    return "pool" in analysis.model.options and analysis.stored.manifest["pooling"] == "none"


def _could_leave_out(analysis: Analysis, platform: str) -> bool:
    design = analysis.design
    declared = any(platform in group for group in design.shared_errors)
    return not declared and len(set(design.sources)) > analysis.model.least_platforms


def _could_share_errors(analysis: Analysis) -> bool:
    spare = len(set(analysis.design.sources)) > analysis.model.least_platforms
    return (
        spare
        and "shared_errors" in analysis.model.options
        and analysis.stored.manifest["pooling"] != "stored"
    )
