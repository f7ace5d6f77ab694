"""Looking for faults in the samples and the genes."""

from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from fastcal.api import tables
from fastcal.api.methods.base import ResultBase
from fastcal.core.errors import InputError
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.threads import thread_count
from fastcal.diagnostics.finding import Warned
from fastcal.diagnostics.findings import all_findings
from fastcal.diagnostics.identity.check import COLUMNS, identity_of
from fastcal.diagnostics.identity.relabelling import corrected_sheet as relabelled
from fastcal.diagnostics.tables import gene_sets
from fastcal.report.advice import advise
from fastcal.report.identities import announce
from fastcal.report.wording import describe

if TYPE_CHECKING:
    from fastcal.diagnostics.sample import Diagnostics


_FINDINGS = pl.Schema(
    {
        "kind": pl.String(),
        "platform": pl.String(),
        "samples": pl.List(pl.String),
        "message": pl.String(),
        "advice": pl.String(),
    }
)


class Diagnosing(ResultBase):
    @fork_safe
    def findings(self, *, threads: int | None = None) -> pl.DataFrame:
        """What may be wrong with the calibration, the gravest first, as the report opens with it.

        With the cohort model the run's warnings are findings too, such as that of a small bridge.

        Args:
            threads: By default, the cores that this process may use.

        Returns:
            `kind, platform, samples, message, advice`. `kind` is stable; the wording may change.

        Raises:
            InputError: `threads` is under 1.
            ResultError: The result is damaged, or its inputs have moved.
        """
        analysis = self._analysis
        findings = all_findings(analysis, thread_count(threads))
        # Programs rely on the other models' warnings being in `notes` alone.
        with_warnings = analysis.model.gene_terms is not None
        rows = [
            (finding.kind, finding.platform, list(finding.samples), describe(finding), remark)
            for finding, remark in zip(findings, advise(analysis, findings).remarks, strict=True)
            if with_warnings or not isinstance(finding, Warned)
        ]
        return pl.DataFrame(rows, _FINDINGS, orient="row")

    @fork_safe
    def identify(
        self,
        *,
        out: StrPath | None = None,
        corrected_sheet: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> pl.DataFrame:
        """Check that each column is the sample that its label says, by matching it on the other platforms.

        It finds swaps, cycles, a sample given twice and a column that matches nothing, and relabels nothing.
        With three platforms or more, only one that is outvoted is marked. A vote is not proof: two tables
        from one source can share a wrong label.

        Args:
            out: A file to write the table to as well.
            corrected_sheet: A file for a sample sheet in which each column is named after its match, for
                you to review and then to give to `fastcal.calibrate`.
            overwrite: Replace those files if they exist.
            threads: By default, the cores that this process may use.

        Returns:
            A row for each sample and each platform that has it. `best_match` is the sample on the other
            platforms that the column is most like, at that `correlation`. `own_correlation` is that with its
            own label, and null for a sample on one platform. `mismatch` is true where the column is clearly
            not its own sample.

        Raises:
            InputError: A file exists, has an unknown suffix, or is an input of the result.
            ResultError: The result is damaged, or its inputs have moved.

        Example:
            >>> import fastcal
            >>> import polars as pl
            >>> data = fastcal.simulate(genes=1000, samples=8, qpcr_genes=300, biological_sd=2)
            >>> swapped = pl.DataFrame(data.platforms["rnaseq"]).rename({"S1": "S2", "S2": "S1"})
            >>> result = fastcal.calibrate({**data.platforms, "rnaseq": swapped})
            >>> result.identify().filter("mismatch").select("sample", "platform", "best_match").rows()
            [('S1', 'rnaseq', 'S2'), ('S2', 'rnaseq', 'S1')]
        """
        analysis, paths = self._analysis, [Path(path) for path in (out, corrected_sheet) if path is not None]
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("`out=` and `corrected_sheet=` are the same file. Give each its own.")
        for path in paths:
            tables.check(analysis, path, overwrite=overwrite)
        identity = identity_of(analysis, thread_count(threads))
        table = identity.columns.select(COLUMNS)
        if out is not None:
            tables.write(analysis, Path(out), lambda: [table.to_arrow()], overwrite=overwrite)
        if corrected_sheet is not None:
            sheet = relabelled(analysis, identity)
            tables.write(analysis, Path(corrected_sheet), lambda: [sheet.to_arrow()], overwrite=overwrite)
        announce(identity)
        return table

    @fork_safe
    def gene_sets(self) -> pl.DataFrame:
        """How many genes each combination of platforms lists.

        Returns:
            `platforms, n_genes`, the largest set first.
        """
        return gene_sets(self._analysis)

    @fork_safe
    def diagnostics(self, sample: str) -> "Diagnostics":
        """The numbers behind one sample's figures.

        Args:
            sample: The name of a sample that has levels.

        Returns:
            Its residuals, fitted curves, levels, Box-Cox intervals and outlying genes.

        Raises:
            InputError: The result has no such sample, or it has no levels.
            ResultError: The result is damaged, or its inputs have moved.
        """
        from fastcal.diagnostics.sample import diagnose

        return diagnose(self._analysis, self._analysis.stored.place(sample))
