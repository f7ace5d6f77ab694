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
    design, is_borrowed = analysis.design, analysis.stored.manifest["pooling"] == "stored"
    has_batches = bool(design.batches) and bool(is_borrowed or design.has_own_offset.any())
    if len(export.platform_sets) > 1:
        log.warning(_mixed_platforms(export, "platforms or batches" if has_batches else "platforms"))
    elif has_batches:
        log.warning(f"The levels are corrected for batches. {_shared_error('batches')}")
    if design.alike and (is_borrowed or len(design.batches) > 1):
        log.warning(_taken_as_alike(design))


def _mixed_platforms(export: Export, joined: str) -> str:
    sets = [f"{count:,} on {'+'.join(names)}" for names, count in export.platform_sets.most_common()]
    shown = ", ".join(sets[:_MOST_SETS] + ["and others"] * (len(sets) > _MOST_SETS))
    opening, genes = f"The samples differ in their platforms ({shown}).", export.analysis.calibration.genes
    if not export.analysis.model.gene_terms or genes is None:
        return (
            f"{opening} Each probe's own bias stays in these levels, so another program's test will take it "
            "for a difference between the samples. Test with `result.compare()`, which allows for it, or "
            "calibrate with `model='cohort'`, which removes it."
        )
    advice = f"{opening} {_shared_error(joined)}"
    is_shrunk = (genes.present & (genes.flags & GeneFlag.BOUNDED_NOISE == 0)).any()
    if is_shrunk and "level" in export.values and "unshrunken" not in export.values:
        advice += " Levels are also shrunk more on some platforms. `value='unshrunken'` avoids that."
    return advice


def _shared_error(joined: str) -> str:
    return (
        f"The error of joining the {joined} does not average out, so where groups lie unevenly on them, "
        "another program's test will call too many genes. Test with `result.compare()` or "
        "`result.regress()`, which allow for it."
    )


def _taken_as_alike(design: Design) -> str:
    text = (
        "The samples were taken to be alike, and another program will take that assumption for a finding: "
        "a real difference between the batches or platforms is partly or wholly gone."
    )
    if design.alike_has_terms:
        text += " The formula's terms shaped the levels, so a classifier of them will look better than it is."
    return text
