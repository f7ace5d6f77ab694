"""Checking a calibration against the measurements."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import polars as pl

from fastcal.api import tables
from fastcal.api.checks import checked_range
from fastcal.api.methods.base import ResultBase
from fastcal.core.errors import InputError, require_choice
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.threads import thread_count
from fastcal.diagnostics.finding import OUTLIER_FDR
from fastcal.diagnostics.tables import bridge_sizes
from fastcal.differential.table import Thresholds
from fastcal.models.registry import MODELS


class Validating(ResultBase):
    @fork_safe
    def outliers(
        self,
        samples: Sequence[str] | None = None,
        *,
        fdr: float = OUTLIER_FDR,
        out: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> pl.DataFrame:
        """List the genes on which a sample's platforms disagree beyond their errors.

        Under the cohort model a gene's lasting bias on a platform is allowed for, so an outlier is a value
        that is wrong in this sample alone.

        Args:
            samples: By default, all that have levels.
            fdr: The false discovery rate within each sample.
            out: A table to write the same rows to.
            overwrite: Replace `out` if it exists.
            threads: By default, the cores that this process may use.

        Returns:
            `sample, gene, level, disagreement, p_value, q_value, platform_at_fault`. The disagreement is a
            chi-square. A platform is named only if the others agree without it.

        Raises:
            InputError: A sample is unknown or has no levels, none is on two platforms, or `out` cannot be
                used.
            ResultError: The measurements have moved or changed.
        """
        from fastcal.diagnostics.outliers import cohort_outliers

        analysis = self._analysis
        fdr, chosen = Thresholds(fdr).fdr, tables.places(analysis, samples) or analysis.stored.calibrated
        if not chosen:
            raise InputError("No sample of this result has levels, so none has outliers. See its statuses.")
        if not any(bridge_sizes(analysis)):
            raise InputError(
                "No sample is on two platforms, so there is no disagreement to find outlying genes by. "
                "`result.report(out=FILE)` lists the unusual samples."
            )
        if out is not None:
            tables.check(analysis, Path(out), overwrite=overwrite)
        table = cohort_outliers(analysis, chosen, fdr, thread_count(threads))
        if out is not None:
            tables.write(analysis, Path(out), lambda: [table.to_arrow()], overwrite=overwrite)
        return table

    @fork_safe
    def validate(
        self,
        samples: Sequence[str] | None = None,
        *,
        across: Literal["genes", "samples"] = "genes",
        folds: int = 5,
        model: Literal["linear", "flexible", "cohort"] | None = None,
        fit_range: tuple[float, float] | None = None,
        out: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> pl.DataFrame:
        """Hide values of the reference, fit again without them, and predict them from the other platforms.

        The result's model is set beside the linear one, and all platforms together beside each alone. A
        verdict goes to the `fastcal` logger.

        Args:
            samples: The samples to score. By default at most 20 across genes, and 60 across samples.
            across: `genes` hides some genes, and tests how genes compare within a sample. `samples` hides the
                reference in some samples, and tests how samples compare within a gene.
            folds: Into how many parts the genes or samples are split. Each part is hidden in turn.
            model: One more model to set beside the others.
            fit_range: The linear model's fit range, if not the result's.
            out: A table to write the same rows to.
            overwrite: Replace `out` if it exists.
            threads: By default, the cores that this process may use.

        Returns:
            `sample, model, predictor, third, n_genes, rmse, bias, coverage`, in log2. Rows with a null
            `sample` are over all samples. The predictor is `calibrated` or a platform, and the third is
            `all`, `low`, `middle` or `high` in expression. Coverage is that of 95% intervals, which include
            the reference's own error.

        Raises:
            InputError: There is too little to hide, the model does not suit the design, or `out` cannot be
                used.
            ResultError: The measurements have moved or changed.

        Example:
            >>> import fastcal
            >>> result = fastcal.calibrate(fastcal.simulate(genes=500, samples=2).platforms)
            >>> overall = result.validate().filter(third="all").head(3)
            >>> overall.sort("rmse")["predictor"].to_list()
            ['calibrated', 'rnaseq', 'microarray']
        """
        from fastcal.diagnostics.validation.genes import across_genes
        from fastcal.diagnostics.validation.samples import across_samples
        from fastcal.diagnostics.validation.setting import compared_models, to_validate

        analysis, ways = self._analysis, {"genes": across_genes, "samples": across_samples}
        require_choice("across", across, ways)
        if model is not None:
            require_choice("model", model, MODELS)
        if folds < 2:
            raise InputError(f"`folds=` must be 2 or more, not {folds}.")
        if out is not None:
            tables.check(analysis, Path(out), overwrite=overwrite)
        analysis = to_validate(analysis)
        models = compared_models(analysis, model, checked_range("fit_range", fit_range))
        table = ways[across](analysis, models, tables.places(analysis, samples), folds, thread_count(threads))
        if out is not None:
            tables.write(analysis, Path(out), lambda: [table.to_arrow()], overwrite=overwrite)
        return table
