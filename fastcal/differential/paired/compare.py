"""The paired test of two samples: each platform's own difference, in which a gene's effect cancels."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastcal.core.chunk import Booleans
from fastcal.core.errors import InputError
from fastcal.core.notes import log
from fastcal.differential.paired.alignment import align
from fastcal.differential.paired.differences import SAME, Difference, difference_on, undetected
from fastcal.differential.paired.estimate import estimate_terms, paired_estimate
from fastcal.differential.paired.gene_model import gene_model_test
from fastcal.differential.paired.windows import MIN_GENES
from fastcal.differential.table import Tested, Thresholds, comparison_table, detection_reasons, t_test
from fastcal.differential.two_samples import Pair, mean_of_two
from fastcal.engine.analysis import Analysis

# A factor of 1.4, which is more than well-normalised samples differ by.
_LARGE_SHIFT = 0.5


def compare_paired(analysis: Analysis, pair: Pair, thresholds: Thresholds) -> pa.Table:
    if terms := analysis.model.gene_terms:
        tested = gene_model_test(terms, *analysis.measured(pair), thresholds)
        return comparison_table(analysis.stored.genes, tested, thresholds.fdr)
    differences, at_limit = _differences(analysis, pair)
    if not differences:
        raise InputError(
            f"The paired test needs a platform with {MIN_GENES} genes in both samples. Use `test='z'`."
        )
    aligned = align(list(differences.values()), differences.get(analysis.reference))
    if abs(aligned.reference_shift) > _LARGE_SHIFT:
        log.warning(
            f"A typical gene changes by {aligned.reference_shift:+.2f} log2 on {analysis.reference}, which "
            "may be loading. Half of that is in every fold change and standard error; check its "
            "normalisation (`housekeeping=`)."
        )
    estimate = paired_estimate(estimate_terms(aligned), float(np.log2(thresholds.min_fold_change)))
    statistic, p_value = t_test(estimate.tested, estimate.null_se, estimate.df, thresholds.min_fold_change)
    (level,) = analysis.stored.matrices(pair, ["level"], threads=1)
    detected = ~np.isnan(level) & ~(at_limit & np.isnan(estimate.change))
    tested = Tested(
        estimate.change, estimate.se, statistic, p_value, mean_of_two(*level), detection_reasons(*detected)
    )
    return comparison_table(analysis.stored.genes, tested, thresholds.fdr)


def _differences(analysis: Analysis, pair: Pair) -> tuple[dict[str, Difference], Booleans]:
    """The platforms that can take part, and the genes that lie at the detection limit of any."""
    chunk, fit = analysis.measured(pair)
    measured, slopes = ~np.isnan(chunk.aligned()), fit.slope.mean(axis=0)
    differences, at_limit = {}, np.zeros(chunk.layout.n_genes, np.bool_)
    for name in analysis.platforms:
        channels = analysis.channels_of(name) & ~np.isnan(slopes)
        seen = np.asarray(measured[:, channels].all(axis=0).any(axis=0))
        if seen.sum() < MIN_GENES:
            continue
        source = analysis.design.sources[channels.argmax()]
        one = difference_on(analysis.dataset.platforms[name], source, pair, slopes[channels].mean(), seen)
        left_out = undetected(one)
        at_limit |= left_out
        one = replace(one, change=np.where(left_out, np.nan, one.change))
        if one.seen.sum() < MIN_GENES:
            continue
        if np.nanstd(one.change) < SAME:
            raise InputError(
                f"The two samples are copies of each other on {name}, so their noise cannot be "
                "estimated. Check the table and the sample sheet."
            )
        differences[name] = one
    return differences, at_limit
