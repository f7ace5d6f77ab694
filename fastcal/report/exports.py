"""What whoever takes the levels to another program must know."""

from fastcal.core.notes import log
from fastcal.engine.export import Export
from fastcal.report.uncalibrated import warn_of_uncalibrated
from fastcal.report.warnings import repeat_warnings

# Sets of platforms to name in one sentence.
_MOST_SETS = 4


def warn_of_export(export: Export) -> None:
    stored = export.analysis.stored
    repeat_warnings(export.analysis, stored.calibrated)
    warn_of_uncalibrated(stored, range(len(stored.samples)))
    if len(export.platform_sets) > 1:
        log.warning(_mixed_platforms(export))


def _mixed_platforms(export: Export) -> str:
    sets = [f"{count:,} on {'+'.join(names)}" for names, count in export.platform_sets.most_common()]
    shown = ", ".join(sets[:_MOST_SETS] + ["and others"] * (len(sets) > _MOST_SETS))
    opening = f"The samples differ in their platforms ({shown})."
    if not export.analysis.model.gene_terms:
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
    if "level" in export.values and "unshrunken" not in export.values:
        advice += " Levels are also shrunk more on some platforms. `value='unshrunken'` avoids that."
    return advice
