"""Testing for differential expression."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import polars as pl

from fastcal.api import comparisons
from fastcal.api.checks import as_list
from fastcal.api.methods.base import ResultBase
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.differential import dispatch, ztest
from fastcal.differential.dispatch import Choice
from fastcal.differential.pairs import sample_pair
from fastcal.differential.table import Thresholds
from fastcal.readers.kinds import Source


class Comparing(ResultBase):
    @fork_safe
    def compare(
        self,
        first: str,
        second: str,
        *,
        test: Literal["z", "paired"] | None = None,
        by: str | None = None,
        adjust: Sequence[str] = (),
        design: str | None = None,
        samples: Source | None = None,
        prior: Literal["trend", "constant"] = "trend",
        platform: str | None = None,
        fdr: float = 0.05,
        min_fold_change: float = 1.0,
        out: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
        sample_column: str | None = None,
        meta: str | None = None,
    ) -> pl.DataFrame:
        """Test every gene for a difference, `first` minus `second`.

        Args:
            first: A sample, or with `by`, a group.
            second: The sample or group to compare it with. `"rest"` means all other groups.
            test: For two samples, `z` (the default) or `paired`.
            by: The column of the sample sheet that holds the groups.
            adjust: Further columns to adjust the groups for. `age:number` or `batch:category` says how.
            design: In place of `adjust`, a formula such as `"~ sex + (1|subject)"`, to which `by` is added.
            samples: A sheet with further columns about the samples. They replace stored ones.
            prior: For groups. `trend` lets the prior variance follow the intensity, and weighs small counts
                by their precision. `constant` does neither.
            platform: Test on this platform alone, as a baseline.
            fdr: The false discovery rate at which a gene is `significant`.
            min_fold_change: Test against changes up to this ratio, such as 1.5, and not against none.
            out: Also write the table to this file. One that ends in `.rnk` gets a ranked list for GSEA.
            overwrite: Replace `out` if it exists.
            threads: By default, all cores that this process may use.
            sample_column: The column of `samples` that names the samples, if two could.
            meta: A column of studies. The test is made within each, and pooled by random effects.

        Returns:
            A row for every gene: `gene, log2_fold_change, se, statistic, p_value, q_value, significant,
            mean_level`, and for one that is not tested, the `reason`. `meta` adds `i_squared,
            heterogeneity_p`, and `log2_fold_change_STUDY, se_STUDY` for each study.

        Raises:
            InputError: A sample, group or column is unknown, the design cannot be tested, or options clash.
            ResultError: The result is damaged, its inputs have moved, or `out` cannot be written.

        Example:
            >>> import fastcal
            >>> cohort = fastcal.simulate(genes=1000, samples=12, qpcr_genes=300, seed=1)
            >>> result = fastcal.calibrate(cohort.platforms, samples=cohort.samples)
            >>> table = result.compare("treated", "control", by="group")
            >>> table.height, table.columns[:3]
            (1000, ['gene', 'log2_fold_change', 'se'])
        """
        choice = Choice(
            Thresholds(fdr, min_fold_change),
            test,
            by,
            as_list(adjust),
            design,
            samples,
            platform,
            prior,
            sample_column=sample_column,
            meta=meta,
        )
        path = None if out is None else Path(out)
        comparisons.check_out(self._analysis, path, [samples], overwrite=overwrite)
        comparison = dispatch.one_comparison(self._analysis, str(first), str(second), choice, threads)
        return comparisons.run_one(self._analysis, comparison, path)

    @fork_safe
    def regress(
        self,
        design: str,
        *,
        term: str | None = None,
        contrast: str | None = None,
        samples: Source | None = None,
        prior: Literal["trend", "constant"] = "trend",
        platform: str | None = None,
        fdr: float = 0.05,
        min_fold_change: float = 1.0,
        out: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
        sample_column: str | None = None,
        meta: str | None = None,
    ) -> pl.DataFrame:
        """Fit a linear model to every gene, and test a term or a contrast of it (Smyth 2004).

        One coefficient or contrast gets a moderated t, and several get a moderated F.

        Args:
            design: A formula over the sample sheet's columns, such as `"~ sex + tissue"`. It may use `C`,
                `factor`, `I`, `log`, `log2`, `log10`, `sqrt`, `center`, `scale`, `poly` and `ns`, and cannot
                run code. `(1|subject)` adds a random intercept, for subjects with several samples.
            term: The term to test, such as `"tissue"` or `"sex:age"`. By default, the last.
            contrast: In place of `term`, a weighted sum of coefficients, such as `"arm[a] - arm[b]"`.
                Several, with commas between them, are tested together.
            samples: A sheet with further columns about the samples. They replace stored ones.
            prior: `trend` lets the prior variance follow the intensity, and weighs small counts by their
                precision. `constant` does neither.
            platform: Test on this platform alone, as a baseline.
            fdr: The false discovery rate at which a gene is `significant`.
            min_fold_change: For a t test, test against changes up to this ratio, and not against none.
            out: Also write the table to this file. One that ends in `.rnk` gets a ranked list for GSEA.
            overwrite: Replace `out` if it exists.
            threads: By default, all cores that this process may use.
            sample_column: The column of `samples` that names the samples, if two could.
            meta: A column of studies. The test is made within each, and pooled by random effects.

        Returns:
            The table of `compare`. For a number, `log2_fold_change` is the change per unit. In an F test,
            it and `se` are null.

        Raises:
            InputError: The formula cannot be read, names an unknown column or level, is confounded, or
                leaves no residual degrees of freedom.
            ResultError: The result is damaged, its inputs have moved, or `out` cannot be written.

        Example:
            >>> import fastcal
            >>> cohort = fastcal.simulate(genes=1000, samples=12, qpcr_genes=300, seed=1)
            >>> sheet = cohort.samples.with_columns(age=cohort.samples["sample"].str.slice(1).cast(int) + 40)
            >>> result = fastcal.calibrate(cohort.platforms, samples=sheet)
            >>> result.regress("~ group + age", term="age")["significant"].sum()
            0
        """
        thresholds, path = Thresholds(fdr, min_fold_change), None if out is None else Path(out)
        choice = Choice(
            thresholds,
            design=design,
            sheet=samples,
            platform=platform,
            prior=prior,
            regression=True,
            sample_column=sample_column,
            meta=meta,
        )
        comparisons.check_out(self._analysis, path, [samples], overwrite=overwrite)
        regression = dispatch.one_regression(self._analysis, term, contrast, choice, threads)
        return comparisons.run_one(self._analysis, regression, path)

    @fork_safe
    def compare_many(
        self,
        pairs: Sequence[tuple[str, str]] | Source | None = None,
        *,
        against: str | None = None,
        out: StrPath,
        test: Literal["z", "paired"] | None = "z",
        by: str | None = None,
        adjust: Sequence[str] = (),
        design: str | None = None,
        samples: Source | None = None,
        prior: Literal["trend", "constant"] = "trend",
        platform: str | None = None,
        fdr: float = 0.05,
        min_fold_change: float = 1.0,
        overwrite: bool = False,
        threads: int | None = None,
        sample_column: str | None = None,
        meta: str | None = None,
    ) -> pl.DataFrame:
        """Make many comparisons of samples, or with `by` of groups, each as `compare` would.

        With `by` and neither `pairs` nor `against`, each group is compared with the rest.

        Args:
            pairs: A list of pairs, or a table with the columns `first` and `second`.
            against: In place of `pairs`, the sample or group to compare every other one with.
            out: The file that the rows stream to, with the columns `first` and `second` in front.
            test: For samples, `z` or `paired`.
            by: The column of the sample sheet that holds the groups.
            adjust: Further columns to adjust the groups for.
            design: In place of `adjust`, a formula.
            samples: A sheet with further columns about the samples. They replace stored ones.
            prior: For groups, `trend` or `constant`.
            platform: Test groups on this platform alone.
            fdr: The false discovery rate. Each comparison has its own q-values.
            min_fold_change: Test against changes up to this ratio, such as 1.5, and not against none.
            overwrite: Replace `out` if it exists.
            threads: By default, all cores that this process may use.
            sample_column: The column of `samples` that names the samples, if two could.
            meta: A column of studies. The test is made within each, and pooled by random effects.

        Returns:
            A row for each comparison: `first, second, n_tested, n_significant`.

        Raises:
            InputError: A sample, group or column is unknown, a design cannot be tested, or options clash.
            ResultError: The result is damaged, its inputs have moved, or `out` cannot be written.
        """
        thresholds, chosen = Thresholds(fdr, min_fold_change), None if test == "z" else test
        choice = Choice(
            thresholds,
            chosen,
            by,
            as_list(adjust),
            design,
            samples,
            platform,
            prior,
            sample_column=sample_column,
            meta=meta,
        )
        comparisons.check_out(self._analysis, Path(out), [pairs, samples], overwrite=overwrite)
        baseline = None if against is None else str(against)
        many = dispatch.many_comparisons(self._analysis, pairs, baseline, choice, threads)
        return comparisons.run_many(self._analysis, many, Path(out))

    @fork_safe
    def overlap(
        self, first: str, second: str, *, platform: str, fdr: float = 0.05, min_fold_change: float = 1.0
    ) -> pl.DataFrame:
        """Count the z-test's calls with all platforms and with one alone.

        Args:
            first: A sample.
            second: The sample to compare it with.
            platform: The platform to test alone.
            fdr: The false discovery rate.
            min_fold_change: Test against changes up to this ratio, and not against none.

        Returns:
            A row for each set of platforms that saw genes in both samples: `platforms, n_genes, calibrated,
            platform_alone, both`.

        Raises:
            InputError: A sample or the platform is unknown.
        """
        pair = sample_pair(self._analysis.stored, str(first), str(second))
        return ztest.overlap(self._analysis, pair, Thresholds(fdr, min_fold_change), platform)
