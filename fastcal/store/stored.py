"""A finished result, on disk or in memory, behind one interface."""

import io
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from fastcal.core.arrow import from_numpy, from_texts
from fastcal.core.chunk import Fit, Floats, Term
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.folder import Folder
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.readers.names import canonical
from fastcal.store import schemas
from fastcal.store.fits import fit_from_tables
from fastcal.store.manifest import Manifest, open_result
from fastcal.store.pages import dictionary_page
from fastcal.store.parts import Part, part_name, read_part, write_part
from fastcal.store.scan import scan_parts

# Placing a covariance takes several times its memory in indices.
_FITS_AT_ONCE = 512


class Stored:
    """With `files`, tables and parts are read from them when first needed."""

    def __init__(
        self,
        manifest: Manifest,
        files: Folder | None,
        tables: dict[str, pa.Table],
        parts: Sequence[Part] = (),
    ) -> None:
        self.manifest, self.files, self._tables, self._parts = manifest, files, tables, parts

    @classmethod
    def open(cls, folder: Path) -> "Stored":
        return cls(*open_result(folder), {})

    @property
    def folder(self) -> Path | None:
        return self.files.path if self.files else None

    @property
    def identity(self) -> str:
        """A short text that tells this result from any with other numbers or names.

        Format 1 has none, but its manifest holds the fingerprints of all that it was made from.
        """
        return str(self.manifest.get("identity") or (self.files and self.files.opened_as))

    @property
    def values(self) -> tuple[str, ...]:
        """The names of the numbers that each cell has."""
        return tuple(self.manifest.get("values", ("level", "se")))

    @property
    def precision(self) -> schemas.Precision:
        precision: schemas.Precision = self.manifest.get("precision", "double")
        return precision

    def table(self, name: str) -> pa.Table:
        if name not in self._tables and self.files:
            # Read whole, a column of lists takes several times its size on the way.
            self._tables[name] = pa.concat_tables(self.pieces(name))
        return self._tables[name]

    def pieces(self, name: str) -> Iterable[pa.Table]:
        """The table, some rows at a time, of which none is kept."""
        if name in self._tables or not self.files:
            return [self._tables[name]]
        return self.files.read_pieces(f"{name}.parquet")

    @cached_property
    def genes(self) -> pa.Array:
        return self.table("genes")["gene"].combine_chunks()

    @cached_property
    def samples(self) -> list[str]:
        return list(self.table("samples")["sample"].to_pylist())

    @cached_property
    def statuses(self) -> list[str]:
        return list(self.table("samples")["status"].to_pylist())

    @cached_property
    def calibrated(self) -> list[int]:
        return [place for place, status in enumerate(self.statuses) if status == "ok"]

    @cached_property
    def places(self) -> dict[str, int]:
        return {sample: place for place, sample in enumerate(self.samples)}

    def place(self, sample: str, *, calibrated: bool = True) -> int:
        place = self.places.get(str(sample))
        if place is None:
            wanted = canonical(str(sample))
            place = next((place for name, place in self.places.items() if canonical(name) == wanted), None)
        if place is None:
            raise InputError(
                f"The result has no sample {quote(sample)}. Its samples are {examples(self.samples, 8)}."
            )
        if calibrated and self.statuses[place] != "ok":
            raise InputError(
                f"The sample {quote(sample)} has no levels: its status is {self.statuses[place]}. "
                "Choose a sample whose status is ok."
            )
        return place

    def fit(self, samples: Sequence[int], terms: tuple[Term, ...], *, with_covariance: bool = True) -> Fit:
        chosen = self.table("samples").take(from_numpy(np.array(samples, np.int64)))
        table = self.table("terms") if with_covariance else self.bare_terms
        some = spans(len(chosen), _FITS_AT_ONCE) or [slice(0)]
        return Fit.concatenate([fit_from_tables(chosen[span], table, terms) for span in some])

    @cached_property
    def bare_terms(self) -> pa.Table:
        """The table `terms` without the covariances, which can be most of it."""
        return pa.concat_tables(piece.drop_columns("covariance") for piece in self.pieces("terms"))

    def part(self, chunk: int) -> Part:
        if self.files is None:
            return self._parts[chunk]
        return read_part(self.files, chunk, from_texts(self._samples_of(chunk)), self.genes)

    def matrices(
        self, samples: Sequence[int], values: Sequence[str], threads: int | None = None
    ) -> list[Floats]:
        """For each of `level`, `se` and `relative_se` that is asked for, the matrix (samples, genes)."""
        if "relative_se" in values and "relative_se" not in self.values:
            raise InputError(
                f"The {self.manifest['design']['model']} model gives no relative standard errors, since it "
                "fits each sample alone. Calibrate with `model='cohort'`."
            )
        wanted, size = np.asarray(samples, np.int64), self.manifest["batch_size"]
        matrices = [np.empty((len(wanted), len(self.genes))) for _ in values]

        def fill(chunk: int) -> None:
            part, rows = self.part(chunk), np.flatnonzero(wanted // size == chunk)
            for matrix, value in zip(matrices, values, strict=True):
                matrix[rows] = part.values[value][wanted[rows] % size]

        chunks = sorted(set((wanted // size).tolist()))
        list(track(ordered_map(fill, chunks, threads), "Reading the result", len(chunks), "parts"))
        return matrices

    def platforms_of(self, sample: int) -> list[str]:
        """For each gene, the platforms behind its level in one sample."""
        chunk, row = divmod(sample, self.manifest["batch_size"])
        part = self.part(chunk)
        return [part.labels[pattern] for pattern in part.pattern[row].tolist()]

    def scan(self) -> pl.LazyFrame:
        n_parts = -(-self.manifest["n_samples"] // self.manifest["batch_size"])
        return scan_parts(self._parsed_part, n_parts, schemas.calibrated(self.values, self.precision))

    def _parsed_part(self, chunk: int, parse: Callable[[bytes], pl.DataFrame]) -> pl.DataFrame:
        if self.files is None:
            genes, file = dictionary_page(self.genes.to_pylist()), io.BytesIO()
            write_part(self._parts[chunk], self._samples_of(chunk), genes, self.precision, file)
            return parse(file.getvalue())
        if self.files.checksums.get(part_name(chunk)) is None:
            # With no checksum, only reading it tells whether polars would meet damage.
            self.files.check(part_name(chunk))
        return parse(self.files.read_bytes(part_name(chunk)))

    def _samples_of(self, chunk: int) -> list[str]:
        size = self.manifest["batch_size"]
        return self.samples[chunk * size : (chunk + 1) * size]
