"""Reading a result's tables, and checking its files."""

import copy
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from fastcal.api import tables
from fastcal.api.methods.base import ResultBase
from fastcal.core.errors import InputError, encodable
from fastcal.core.forking import fork_safe
from fastcal.core.notes import log
from fastcal.report.uncalibrated import warn_of_uncalibrated
from fastcal.store.manifest import Manifest
from fastcal.store.schemas import BATCH_COLUMNS, GENE_COLUMNS
from fastcal.store.verification import Verification, verify

_NOTES = {
    "platform": pl.String,
    "kind": pl.String,
    "count": pl.Int64,
    "warning": pl.Boolean,
    "message": pl.String,
}


class Reading(ResultBase):
    @property
    def path(self) -> Path | None:
        """The result's folder, or None in memory."""
        return self._analysis.stored.folder

    @property
    def manifest(self) -> Manifest:
        """The options, the inputs, and all that was dropped or merged."""
        return copy.deepcopy(self._analysis.stored.manifest)

    @property
    def samples(self) -> pl.DataFrame:
        """A row for each sample, with its status, flags and the sheet's columns."""
        return self._table("samples")

    @property
    def parameters(self) -> pl.DataFrame:
        """A row for each sample and platform: intercept, slope and variance, with standard errors."""
        return self._table("parameters")

    @property
    def terms(self) -> pl.DataFrame:
        """Every sample's whole fit, a row for each term."""
        return self._table("terms")

    @property
    def gene_parameters(self) -> pl.DataFrame:
        """A row for each gene and platform: its offset, slope, variance, reliability and flags.

        Raises:
            InputError: The result's model has no parameters for each gene.
        """
        if not self._analysis.stored.manifest.get("gene_parameters"):
            raise InputError(
                f"The {self._analysis.design.model} model has no parameters for each gene. Calibrate with "
                "`model='cohort'`."
            )
        return self._table("gene_parameters").select(GENE_COLUMNS)

    @property
    def batch_parameters(self) -> pl.DataFrame:
        """Each gene's offset in each batch, with its standard error, on the platform's own scale.

        Raises:
            InputError: The result has no batches.
        """
        if not self._analysis.stored.manifest.get("batch_parameters"):
            raise InputError("The result has no batches. Calibrate with `batch=` or `alike=`.")
        return self._table("batch_parameters").select(BATCH_COLUMNS)

    @property
    def notes(self) -> pl.DataFrame:
        """What was dropped, merged, renamed or assumed."""
        return self._table("notes")

    @fork_safe
    def _table(self, name: str) -> pl.DataFrame:
        stored = self._analysis.stored
        if name != "notes":
            return pl.DataFrame(stored.table(name))
        notes = [
            {field: encodable(value) if isinstance(value, str) else value for field, value in note.items()}
            for note in stored.manifest["notes"]
        ]
        return pl.DataFrame(notes, _NOTES)

    @fork_safe
    def levels(self, samples: Sequence[str] | None = None) -> pl.DataFrame:
        """Calibrated log2 levels, gene by sample.

        Args:
            samples: The samples to give. By default, all. One without levels gets a warning.

        Returns:
            The column `gene` and one for each sample, with null where there is no level.

        Raises:
            InputError: The result has no such sample.
            ResultError: A stored file is damaged, or the result has been replaced.

        Example:
            >>> import fastcal
            >>> result = fastcal.calibrate(fastcal.simulate(genes=500, samples=3).platforms)
            >>> result.levels(["S1", "S3"]).columns
            ['gene', 'S1', 'S3']
        """
        return pl.DataFrame(tables.matrix(self._analysis, "level", samples, None))

    @fork_safe
    def standard_errors(
        self, samples: Sequence[str] | None = None, *, relative: bool = False
    ) -> pl.DataFrame:
        """The levels' standard errors, gene by sample.

        Args:
            samples: The samples to give. By default, all. One without levels gets a warning.
            relative: Give the errors for comparing samples within a gene, which leave out the uncertainty
                of its mean level. The cohort model has them.

        Returns:
            The column `gene` and one for each sample, with null where there is no level.

        Raises:
            InputError: The result has no such sample, or no relative errors.
            ResultError: A stored file is damaged, or the result has been replaced.
        """
        return pl.DataFrame(tables.matrix(self._analysis, "relative_se" if relative else "se", samples, None))

    def scan(self) -> pl.LazyFrame:
        """The long table, for queries over more levels than fit in memory.

        Returns:
            A row for each sample and gene with a level: `sample`, `gene`, `level`, `se`, `platforms` and,
            from the cohort model, `relative_se`.

        Raises:
            ResultError: When the query is run, if a part is damaged or the result has been replaced.
        """
        stored = self._analysis.stored
        warn_of_uncalibrated(stored, range(len(stored.samples)))
        return stored.scan()

    def verify(self, *, threads: int | None = None) -> Verification:
        """Check every stored byte against its checksum.

        What cannot be checked, as in a result of format 1, is also a warning on the `fastcal` logger. So are
        a stray file among the parts, and an input that the result refers to and that has moved or changed.

        Args:
            threads: By default, the cores that this process may use.

        Returns:
            How much was checked, and what could not be.

        Raises:
            ResultError: Files are damaged or missing, which it names, or the result has been replaced.
        """
        stored = self._analysis.stored
        found = verify(stored.manifest, stored.files, threads)
        for message in (*found.unchecked, *found.remarks):
            log.warning(message)
        return found
