"""One chunk of levels as a file of `calibrated/`, and back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import BinaryIO, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.arrow import to_numpy
from fastcal.core.chunk import Floats, Integers
from fastcal.core.folder import Folder
from fastcal.core.threads import spans
from fastcal.store import pages, schemas
from fastcal.store.pages import Column, Page
from fastcal.store.schemas import Precision

_NAMES = ["sample", "gene", "platforms"]
# A page of this many numbers is still in the processor's cache when it is hashed and written.
_PAGE_CELLS = 1 << 18


@dataclass(frozen=True)
class Part:
    """The arrays are (samples, genes). `labels[pattern]` names the platforms; 0 is none."""

    level: Floats
    se: Floats
    pattern: Integers
    labels: Sequence[str]
    relative_se: Floats | None = None

    @property
    def values(self) -> dict[str, Floats]:
        relative = {} if self.relative_se is None else {"relative_se": self.relative_se}
        return {"level": self.level, "se": self.se} | relative

    @cached_property
    def n_genes(self) -> Integers:
        """(samples,): how many levels each has."""
        return np.array([np.count_nonzero(row) for row in self.pattern], np.int64)

    def rounded(self, precision: Precision) -> Self:
        """With the numbers that a file of this precision gives back."""
        kind = schemas.NUMBERS[precision].to_pandas_dtype()
        values = {
            name: own.astype(kind, copy=False).astype(float, copy=False) for name, own in self.values.items()
        }
        return replace(self, **values)  # type: ignore[arg-type]


def part_name(chunk: int) -> str:
    return f"calibrated/part-{chunk:06}.parquet"


def write_part(part: Part, samples: Sequence[str], genes: Page, precision: Precision, file: BinaryIO) -> None:
    """A row for each cell with a level. `genes` is their dictionary, which all parts share."""
    # Imported late: reading a result needs no compiler.
    from fastcal.kernels.long_form import kept_values

    page_spans = spans(len(samples), max(_PAGE_CELLS // genes.n_values, 1))
    buffer = np.empty(part.pattern[page_spans[0]].size, schemas.NUMBERS[precision].to_pandas_dtype())

    def numbers(values: Floats) -> Iterator[Page]:
        for span in page_spans:
            if (part.n_genes[span] == genes.n_values).all():
                yield pages.numbers_page(values[span].astype(buffer.dtype, copy=False).ravel())
            else:
                yield pages.numbers_page(buffer[: kept_values(values[span], part.pattern[span], buffer)])

    counts = part.n_genes.tolist()
    runs = pages.runs_page(range(len(samples)), counts, len(samples))
    columns = {name: Column(numbers(values)) for name, values in part.values.items()}
    columns["sample"] = Column([runs], pages.dictionary_page(samples))
    columns["gene"], columns["platforms"] = _genes_and_platforms(part, genes, page_spans)
    schema = schemas.calibrated(list(part.values), precision)
    pages.write_columns(file, schema, [columns[name] for name in schema.names], sum(counts))


def read_part(folder: Folder, chunk: int, samples: pa.Array, genes: pa.Array) -> Part:
    table = folder.read(part_name(chunk), _NAMES)
    shape = (len(samples), len(genes))
    values = {name: np.full(shape, np.nan) for name in table.column_names if name not in _NAMES}
    pattern, labels = np.zeros(shape, np.int32), [""]
    with folder.reading(part_name(chunk)):
        for rows in table.to_batches():
            cells = _places(rows["sample"], samples) * len(genes) + _places(rows["gene"], genes)
            for name, matrix in values.items():
                matrix.ravel()[cells] = to_numpy(rows[name])
            pattern.ravel()[cells] = to_numpy(rows["platforms"].indices) + len(labels)
            labels += rows["platforms"].dictionary.to_pylist()
        return Part(values["level"], values["se"], pattern, labels, values.get("relative_se"))


def _genes_and_platforms(part: Part, genes: Page, page_spans: Sequence[slice]) -> tuple[Column, Column]:
    from fastcal.kernels.long_form import kept_codes

    # Patterns of different sites have the same label.
    labels = sorted(set(part.labels[1:]))
    places = {label: place for place, label in enumerate(labels)}
    codes = np.array([0, *(places[label] for label in part.labels[1:])], pages.code_type(len(labels)))
    gene_pages, label_pages = [], []
    for span in page_spans:
        pattern = part.pattern[span]
        gene = np.empty(pattern.size, pages.code_type(genes.n_values))
        label = np.empty(pattern.size, codes.dtype)
        if count := kept_codes(pattern, codes, gene, label):
            gene_pages.append(pages.codes_page(gene[:count], genes.n_values))
            is_one_run = len(labels) == 1
            own = (
                pages.runs_page([0], [count], 1)
                if is_one_run
                else pages.codes_page(label[:count], len(labels))
            )
            label_pages.append(own)
    return Column(gene_pages, genes), Column(label_pages, pages.dictionary_page(labels))


def _places(encoded: pa.DictionaryArray, names: pa.Array) -> Integers:
    places = pc.index_in(encoded.dictionary, names)
    if places.null_count:
        raise LookupError("it has a name that the result does not")
    return np.asarray(to_numpy(places).astype(np.int64).take(to_numpy(encoded.indices)))
