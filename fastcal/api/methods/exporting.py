"""Handing a result to other programs."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import polars as pl

from fastcal.api import tables
from fastcal.api.methods.reading import Reading
from fastcal.core.errors import InputError, require_choice
from fastcal.core.files import StrPath, require_new
from fastcal.core.forking import fork_safe
from fastcal.engine.export import VALUES, Export, offered_values
from fastcal.report.exports import warn_of_export
from fastcal.store import h5ad
from fastcal.store.export import check_target, is_h5ad, separator_of
from fastcal.store.wide import write_wide

if TYPE_CHECKING:
    from anndata import AnnData


class Exporting(Reading):
    @fork_safe
    def export(
        self,
        out: StrPath,
        *,
        value: Literal["level", "se", "relative_se", "unshrunken"] = "level",
        table: Literal["samples", "parameters", "gene_parameters", "batch_parameters"] | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> None:
        """Write one value for every gene and sample, a few chunks at a time, or one of the result's tables.

        The `fastcal` logger warns if some samples have no levels, or if the samples differ in their
        platforms or batches, which other programs' tests do not allow for.

        Args:
            out: The file. A .tsv, .csv, .tsv.gz, .csv.gz, .parquet or .arrow file is gene by sample. A .h5ad
                file is laid out as by `to_anndata`, with `value` in X and all other values as layers.
            value: The `level`; its `se`; the cohort model's `relative_se`, for comparing samples within a
                gene; or the `unshrunken` level, which is not pulled towards the gene's mean. The linear
                model does not shrink, so there it is the level. The flexible model has none.
            table: Write this table of the result instead. In text, a row's flags are joined by semicolons.
            overwrite: Replace `out` if it exists.
            threads: By default, the cores that this process may use.

        Raises:
            InputError: The model has no such value or table, or `out` exists, is an input or has an unknown
                suffix.
            ResultError: `out` cannot be written, the result is damaged, or its measurements, which the
                cohort model's unshrunken levels come from, have moved.
        """
        require_choice("value", value, VALUES)
        analysis, path = self._analysis, Path(out)
        if table is not None:
            self._export_table(table, value, path, overwrite=overwrite)
            return
        tables.require_outside(analysis, path)
        if is_h5ad(path):
            export = Export(analysis, list(dict.fromkeys([value, *offered_values(analysis)])), threads)
            require_new(path, overwrite=overwrite)
            h5ad.write_h5ad(analysis.stored, export.blocks(), value, path)
        else:
            export = Export(analysis, [value], threads)
            check_target(path, overwrite=overwrite)
            columns = (column for block in export.blocks() for column in block[value])
            write_wide(analysis.stored.genes, analysis.stored.samples, columns, path)
        warn_of_export(export)

    def _export_table(self, name: str, value: str, path: Path, *, overwrite: bool) -> None:
        require_choice("table", name, ("samples", "parameters", "gene_parameters", "batch_parameters"))
        if value != "level":
            raise InputError(
                "`value=` is for the levels, and cannot be combined with `table=`. Leave one out."
            )
        frame = getattr(self, name)
        if separator_of(path):
            frame = frame.with_columns(pl.col(pl.List(pl.String)).list.join(";"))
        tables.write(self._analysis, path, lambda: [frame.to_arrow()], overwrite=overwrite)

    @fork_safe
    def to_anndata(self) -> "AnnData":
        """The levels as AnnData, samples by genes, for scanpy and the like. It warns as `export` does.

        The levels are log2 values, not counts, so skip any step that normalises counts or takes logs. A
        model of counts, such as PyDESeq2's, cannot take them.

        Returns:
            The levels in `X`, NaN where there is none; the layers `se` and, from the cohort model,
            `relative_se`; and `samples` in `obs`, with the sheet's columns as categories.

        Raises:
            InputError: The anndata package is not installed.
            ResultError: The result is damaged.

        Example:
            >>> import fastcal
            >>> data = fastcal.simulate(genes=500, samples=4)
            >>> levels = fastcal.calibrate(data.platforms, samples=data.samples).to_anndata()
            >>> levels.shape, levels.layers["se"].shape
            ((4, 500), (4, 500))
            >>> levels.obs["group"].tolist()
            ['control', 'treated', 'control', 'treated']
        """
        export = Export(self._analysis, self._analysis.stored.values, None)
        data = h5ad.to_anndata(self._analysis.stored, export.blocks(), "level")
        warn_of_export(export)
        return data
