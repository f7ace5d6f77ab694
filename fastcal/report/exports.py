"""What whoever takes the levels to another program must know."""

from fastcal.core.calibration import GeneFlag
from fastcal.core.notes import log
from fastcal.engine.export import Export
from fastcal.models.design import Design
from fastcal.report.uncalibrated import warn_of_uncalibrated
from fastcal.report.warnings import repeat_warnings

# Sets of platforms to name in one sentence.
_MOST_SETS = 4


def warn_of_export(export: Export) -> None:
    analysis = export.analysis
    repeat_warnings(analysis, analysis.stored.calibrated)
    warn_of_uncalibrated(analysis.stored, range(len(analysis.stored.samples)))
    if len(export.platform_sets) > 1:
        log.warning(_mixed_platforms(export))
    is_borrowed = analysis.stored.manifest["pooling"] == "stored"
    if analysis.design.batches and (is_borrowed or analysis.design.has_own_offset.any()):
        log.warning(
            "The levels are corrected for batches. A batch's samples share the error of its offset, so where "
            "groups are spread unevenly over the batches, another program's test will call too many genes. "
            "Test with `result.compare()` or `result.regress()`, which allow for it, or give that program "
            "the batch as a term."
        )
    if analysis.design.alike and (is_borrowed or len(analysis.design.batches) > 1):
        log.warning(_taken_as_alike(analysis.design))


def _mixed_platforms(export: Export) -> str:
    sets = [f"{count:,} on {'+'.join(names)}" for names, count in export.platform_sets.most_common()]
    shown = ", ".join(sets[:_MOST_SETS] + ["and others"] * (len(sets) > _MOST_SETS))
    opening, genes = f"The samples differ in their platforms ({shown}).", export.analysis.calibration.genes
    if not export.analysis.model.gene_terms or genes is None:
        return (
            f"{opening} Each probe's own bias stays in these levels, so another program's test will take it "
            "for a difference between the samples. Test with `result.compare()`, which allows for it, or "
            "calibrate with `model='cohort'`, which removes it."
        )
    advice = (
        f"{opening} The error of joining the platforms does not average out, so where groups lie on "
        "different platforms, another program's test will call too many genes. Test with "
        "`result.compare()` or `result.regress()`, which allow for it."
    )
    is_shrunk = (genes.present & (genes.flags & GeneFlag.BOUNDED_NOISE == 0)).any()
    if is_shrunk and "level" in export.values and "unshrunken" not in export.values:
        advice += " Levels are also shrunk more on some platforms. `value='unshrunken'` avoids that."
    return advice


def _taken_as_alike(design: Design) -> str:
    text = (
        "The levels rest on `alike=`, and another program will take that assumption for a finding: a real "
        "difference between the batches or platforms is partly or wholly gone."
    )
    if design.alike_has_terms:
        text += " The formula's terms shaped the levels, so a classifier of them will look better than it is."
    return text
