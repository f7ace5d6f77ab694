"""Whether a typical sample has genes on which the platforms disagree beyond their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastcal.diagnostics.finding import Finding
from fastcal.diagnostics.residuals import Residuals
from fastcal.engine.analysis import Analysis

# Strict, since a user may go on to redesign each assay that is named.
OUTLIER_FDR = 0.01
# At that rate, chance alone gives one or two now and then.
_LEAST_OUTLIERS = 3


@dataclass(frozen=True, kw_only=True)
class OutlyingGenes(Finding):
    kind: str = "outlying_genes"
    genes: tuple[str, ...]


def typical_outliers(analysis: Analysis, samples: Sequence[Residuals]) -> list[OutlyingGenes]:
    # It brings SciPy, which the summary of a calibration must do without.
    from fastcal.diagnostics.outliers import outlying_genes

    tables = sorted((outlying_genes(analysis, sample, OUTLIER_FDR) for sample in samples), key=len)
    genes = tuple(tables[len(tables) // 2]["gene"]) if tables else ()
    return [OutlyingGenes(genes=genes)] if len(genes) >= _LEAST_OUTLIERS else []
