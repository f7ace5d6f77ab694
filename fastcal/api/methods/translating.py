"""Carrying samples and signatures to another platform."""

from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from fastcal.api import tables
from fastcal.api.methods.base import ResultBase
from fastcal.api.request import alike_terms
from fastcal.core.arrow import from_texts
from fastcal.core.chunk import Floats
from fastcal.core.errors import require_choice
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.threads import thread_count
from fastcal.differential.groups.columns import Columns
from fastcal.engine.analysis import Analysis
from fastcal.store.export import gene_by_sample, write_tables
from fastcal.store.stored import Stored
from fastcal.store.wide import write_wide
from fastcal.translation.lender import bridge_of
from fastcal.translation.samples import Translated, Translation
from fastcal.translation.signatures import Signatures, read_signatures, score


class Translating(ResultBase):
    @fork_safe
    def translate(
        self,
        to: str,
        *,
        value: Literal["level", "se", "accuracy"] = "level",
        using: ResultBase | StrPath | None = None,
        out: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> pl.DataFrame:
        """What one platform would have read in every sample, learnt from the samples on several.

        What that platform measured is given as measured, less any batch's offset, with an error of 0.
        Predictions are shrunk and borrow between genes, so they suit signatures and classifiers. To test
        genes, use `compare`.

        Args:
            to: The platform.
            value: The log2 `level`, its prediction error `se`, or each gene's held-out `accuracy`.
            using: For samples that were calibrated with `using=`: that result, if it has moved or was never
                stored. Its bridge does the teaching.
            out: A file to write the table to, a few samples at a time. The accuracy is written beside it,
                as `levels.accuracy.tsv` beside `levels.tsv`.
            overwrite: Replace those files if they exist.
            threads: By default, the cores that this process may use.

        Returns:
            The column `gene`, with the genes of that platform, and one for each sample. With `out`, or for
            `value='accuracy'`, it is instead a row for each `gene` and `source`: `n_bridge`, whether the gene
            is `on_source`, and the held-out `rmse` and `r_squared`.

        Raises:
            InputError: There is no such platform, the bridge is too small, or `out` exists or is an input.
            ResultError: The result is damaged, or its inputs or the result that it was `using=` have moved.

        Example:
            >>> import fastcal
            >>> data = fastcal.simulate(genes=300, samples=30, bridge_samples=12)
            >>> result = fastcal.calibrate(data.platforms, model="cohort")
            >>> result.translate("rnaseq").width
            31
        """
        require_choice("value", value, ("level", "se", "accuracy"))
        analysis, bridge, threads = self._analysis, self._bridge(using), thread_count(threads)
        paths = [] if out is None else [Path(out)] if value == "accuracy" else [Path(out), accuracy_file(out)]
        for path in paths:
            tables.check(analysis, path, overwrite=overwrite, inputs=[bridge])
        translation = Translation(analysis, bridge, to, _alike(bridge))

        def wanted(translated: Translated) -> Floats:
            return (
                np.asarray(translated.level, np.float64) if value == "level" else translated.standard_errors()
            )

        if value != "accuracy":
            genes, samples = from_texts(translation.genes), analysis.stored.samples
            columns = (column for block in translation.map(wanted, threads) for column in block)
            if out is None:
                return pl.DataFrame(gene_by_sample(genes, samples, columns))
            write_wide(genes, samples, columns, paths[0])
            # A writer may stop at the last column, before the warnings that follow it.
            next(columns, None)
        accuracy = translation.accuracy()
        if paths:
            write_tables([accuracy.to_arrow()], paths[-1])
        return accuracy

    @fork_safe
    def score(
        self,
        signatures: Signatures,
        *,
        on: str | None = None,
        using: ResultBase | StrPath | None = None,
        out: StrPath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> pl.DataFrame:
        """Each signature's score in every sample as one platform would give it, with its prediction error.

        Genes that the platform lacks are left out. The `fastcal` logger names them, and those predicted.

        Args:
            signatures: A GMT file, whose scores are means; a table of `signature`, `gene` and `weight`, whose
                scores are weighted sums; or a dictionary from each name to its genes or to their weights.
            on: The platform that the signatures were made on. By default, the reference.
            using: As in `translate`.
            out: A file to write the table to as well.
            overwrite: Replace `out` if it exists.
            threads: By default, the cores that this process may use.

        Returns:
            A row for each `sample` and `signature`: `score`, `se`, the `n_genes` in it, the `n_predicted`
            among those, and the `n_missing`. A signature with no gene on the platform has no score.

        Raises:
            InputError: The signatures cannot be read or have no known gene, there is no such platform, the
                bridge is too small, or `out` exists or is an input.
            ResultError: The result is damaged, or its inputs or the result that it was `using=` have moved.

        Example:
            >>> import fastcal
            >>> data = fastcal.simulate(genes=300, samples=30, bridge_samples=12)
            >>> result = fastcal.calibrate(data.platforms, model="cohort")
            >>> first, second = result.levels()["gene"][:2]
            >>> result.score({"ratio": {first: 1, second: -1}}, on="rnaseq").columns[:5]
            ['sample', 'signature', 'score', 'se', 'n_genes']
        """
        analysis, bridge, threads = self._analysis, self._bridge(using), thread_count(threads)
        if out is not None:
            tables.check(analysis, Path(out), overwrite=overwrite, inputs=[bridge, signatures])
        read = read_signatures(signatures)
        target = analysis.reference if on is None else on
        table = score(Translation(analysis, bridge, target, _alike(bridge)), read, threads)
        if out is not None:
            write_tables([table.to_arrow()], Path(out))
        return table

    def _bridge(self, using: ResultBase | StrPath | None) -> Analysis:
        if using is None:
            return bridge_of(self._analysis, self._lender)
        given = using._analysis if isinstance(using, ResultBase) else Analysis(Stored.open(Path(using)), {})
        return bridge_of(self._analysis, given)


def _alike(bridge: Analysis) -> Floats | None:
    formula, stored = bridge.design.alike, bridge.stored
    return alike_terms(formula, stored.samples, Columns.of(stored, None).values) if formula else None


def accuracy_file(out: StrPath) -> Path:
    """`levels.tsv.gz` gives `levels.accuracy.tsv`."""
    path = Path(out)
    stem = path.with_suffix("").stem if path.suffix.lower() == ".gz" else path.stem
    return path.parent / f"{stem}.accuracy.tsv"
