"""Filling the kernels' cache, by doing everything once on a tiny cohort.

Numba compiles a kernel for the types that it is called with, and the number of platforms is among them.
Real calls give the very types that later calls will, which a list of signatures could not promise.
"""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, get_args

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.api.arrays import calibrate_arrays, compare_arrays
from fastcal.api.calibration import calibrate
from fastcal.api.result import Result
from fastcal.core.arrow import from_numpy
from fastcal.core.chunk import Floats
from fastcal.core.errors import ResultError
from fastcal.core.notes import log
from fastcal.core.progress import shown_by, track
from fastcal.dataset.platform import Platform
from fastcal.kernels.interpolation import interpolate
from fastcal.kernels.jit import cache_folder
from fastcal.models.registry import MODELS, model_class
from fastcal.readers.plain_pages import PlainColumns
from fastcal.store.pages import dictionary_page
from fastcal.store.parts import Part, write_part
from fastcal.store.schemas import Precision

# Enough for every model and test to do its whole work.
_GENES, _SAMPLES = 300, 12
# A part's codes of genes take one, two or four bytes.
_GENES_OF_EACH_WIDTH = (1 << 8, 1 << 16, (1 << 16) + 1)
_NAMES = [f"S{sample}" for sample in range(_SAMPLES)]
_SHEET = {"column": _NAMES, "sample": _NAMES, "group": ["a", "b"] * (_SAMPLES // 2)}


def compile_kernels(most_platforms: int) -> Path:
    """Compile all that up to so many platforms need, and return the cache's folder."""
    folder = cache_folder()
    if folder is None:
        raise ResultError(
            "No folder for compiled code can be written. Set the environment variable NUMBA_CACHE_DIR to one."
        )
    designs = [(model, count) for count in range(2, most_platforms + 1) for model in MODELS]
    _write_every_kind_of_part()
    _read_plain_pages()
    # The flexible model reads from a table only where thousands of genes are on one platform.
    interpolate(np.zeros(4), np.ones(1))
    with _quietly():
        _rehearse_batches()
    for model, n_platforms in track(designs, "Compiling", len(designs), "designs"):
        with _quietly():
            _rehearse(model, n_platforms)
    return Path(folder)


def _rehearse(model: str, n_platforms: int) -> None:
    options: dict[str, Any] = {"model": model, "reference": "p0", "samples": pl.DataFrame(_SHEET)}
    if n_platforms < model_class(model).least_platforms:
        if "variance_ratio" not in model_class(model).options:
            return
        options["variance_ratio"] = 1.0
    tables = _tables(n_platforms)
    result = calibrate(tables, **options)
    _analyse(result)
    if "using" in model_class(model).options and n_platforms == 3:
        _analyse(calibrate({"p1": tables["p1"]}, samples=options["samples"], using=result))
    if model == "linear" and n_platforms > 2:
        found = calibrate_arrays(list(_values(n_platforms)))
        compare_arrays(found.level, found.se, [(0, 1)])
    if model == "linear" and n_platforms == 3:
        counts = tables["p2"].with_columns((pl.col(_NAMES) + 10).exp().round())
        calibrate(tables | {"p2": Platform(counts, scale="counts", tmm=True)}, **options)


def _rehearse_batches() -> None:
    """One platform on two plates, with the last two samples of the first run again on the second."""
    samples = [*_NAMES[: _SAMPLES // 2], *_NAMES[_SAMPLES // 2 - 2 : -2]]
    sheet = pl.DataFrame(_SHEET | {"sample": samples, "plate": sorted(["A", "B"] * (_SAMPLES // 2))})
    for alike in None, "~ 1":
        calibrate(_tables(1), samples=sheet, batch="plate", alike=alike).compare("a", "b", by="group")


def _analyse(result: Result) -> None:
    result.summary()
    result.findings()
    result.compare(*_NAMES[:2], test="z")
    result.compare(*_NAMES[:2], test="paired")
    result.compare("a", "b", by="group")
    result.compare("a", "b", by="group", platform="p1")
    if result.parameters["platform"].n_unique() > 1:
        result.identify()
        result.outliers()
        result.diagnostics(_NAMES[0])


def _write_every_kind_of_part() -> None:
    for n_genes in _GENES_OF_EACH_WIDTH:
        numbers, genes = np.zeros((1, n_genes)), dictionary_page([""] * n_genes)
        # Models give their patterns in one byte where there are few.
        for kind, precision in product((np.int8, np.int32), get_args(Precision)):
            # The first gene has no level, since complete rows are written without a kernel.
            pattern = (np.arange(n_genes) > 0).astype(kind)[None]
            part = Part(numbers, numbers, pattern, ["", "p0"])
            write_part(part, _NAMES[:1], genes, precision, io.BytesIO())


def _read_plain_pages() -> None:
    """Only large tables are read in this way."""
    table, file = pa.table({"S": from_numpy(np.zeros(1))}), io.BytesIO()
    pq.write_table(table, file, compression="none", use_dictionary=False)
    if plain := PlainColumns.of(file):
        plain.read(file, [0], 1)


def _values(n_platforms: int) -> Floats:
    """(platforms, samples, genes): a gene's level, its change in a sample, and each platform's noise."""
    random = np.random.default_rng(0)
    truth = random.normal(0, 5, _GENES) + random.normal(0, 1, (_SAMPLES, _GENES))
    return truth + random.normal(0, 0.5, (n_platforms, *truth.shape))


def _tables(n_platforms: int) -> dict[str, pl.DataFrame]:
    genes = [f"G{gene}" for gene in range(_GENES)]
    return {
        f"p{place}": pl.DataFrame({"gene": genes, **dict(zip(_NAMES, matrix, strict=True))})
        for place, matrix in enumerate(_values(n_platforms))
    }


@contextmanager
def _quietly() -> Iterator[None]:
    """What there is to say of made-up data is of no use to anyone."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with shown_by(None):
            yield
    finally:
        log.setLevel(level)
