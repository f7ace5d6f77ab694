"""AnnData objects and h5ad files, whose observations are samples unless the caller says otherwise."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, counted
from fastcal.core.threads import spans
from fastcal.readers import limits
from fastcal.readers.evidence.values import is_whole
from fastcal.readers.matrices import Piece, Scratch, SideBySide, Stacked
from fastcal.readers.table import Matrix, ReadOptions, Table
from fastcal.readers.wide import choose_id_column, measure_note, require_distinct

# Observations are made dense in groups of about this many values, which bounds the memory.
_CELLS_AT_ONCE = 4_000_000
_SCALES = {math.e: "ln", 2: "log2", 10: "log10"}
# No logarithm of expression is higher, and the first few rows of amounts have such a value.
_HIGHEST_LOG, _ROWS_TO_JUDGE = 25, 8


def read_file(path: Path, options: ReadOptions, scratch: Scratch) -> Table:
    try:
        import anndata
    except ImportError:
        raise InputError(
            f"{path} is an HDF5 file. To read h5ad, install the anndata package: pip install anndata."
        ) from None
    try:
        # anndata warns about old layouts that it reads all the same.
        with warnings.catch_warnings(action="ignore"):
            data = anndata.read_h5ad(path, backed="r")
            try:
                return read_object(data, str(path), options, scratch)
            finally:
                data.file.close()
    except InputError:
        raise
    except Exception as error:  # h5py and anndata have no common exception for a file that they cannot read.
        raise InputError(
            f"{path} is HDF5, but cannot be read as h5ad ({quote(error, 200)}). If another program wrote it, "
            "give that program's text table; if AnnData did, write it again."
        ) from None


def read_object(data: Any, origin: str, options: ReadOptions, scratch: Scratch) -> Table:
    layer = options.measure
    if layer not in (None, "X") and layer not in data.layers:
        layers = examples(filter(None, data.layers))
        raise InputError(f"{origin} has no layer {quote(layer)} for `measure=`. It has {layers}.")
    is_layer = layer is not None and layer in data.layers
    values = data.layers[layer] if is_layer else data.X
    if values is None or 0 in data.shape:
        raise InputError(f"{origin} has no values in X. Name a layer with `measure=`.")
    limits.check_columns(origin, data.n_vars)
    genes_are_rows = options.orientation == "genes-as-rows"
    about_genes, about_samples = (data.obs, data.var) if genes_are_rows else (data.var, data.obs)
    ids, samples = _texts(_identifiers(about_genes, origin, options)), _texts(about_samples.index)
    require_distinct(origin, samples)
    named = np.array(ids) != ""
    genes = [gene for gene in ids if gene]
    if not genes:
        raise InputError(f"{origin} names none of its genes. Give another column with `id_column=`.")

    rows = spans(data.n_obs, _CELLS_AT_ONCE // data.n_vars + 1)
    log1p = _base_of_log1p(data.uns, values if is_layer else None)
    scale = _SCALES.get(log1p or 0)
    # No scale has another base, so such values are converted.
    factor = math.log2(log1p) if log1p and not scale else 1.0
    matrix: Matrix
    if genes_are_rows:
        matrix = Stacked([scratch.keep(factor * _dense(values[span])[named[span]].T) for span in rows])
    else:
        pieces = [
            Piece(scratch.keep(factor * _dense(values[span])[:, named]), span.stop - span.start)
            for span in rows
        ]
        matrix = SideBySide(pieces, len(genes))
    notes = [measure_note(layer or "X")]
    if log1p:
        what = f"log1p is recorded, so the values were taken as logarithms to base {log1p:.4g}"
        doubt = ", though it may have been applied to X alone" if is_layer else ""
        notes.append(Note("log1p", 1, what + doubt, warning=is_layer))
    # fastcal's own export says what X holds.
    about = data.uns.get("fastcal")
    is_log2 = not is_layer and isinstance(about, Mapping) and str(about.get("scale")) == "log2"
    notes += counted("unnamed_rows", len(ids) - len(genes), "rows with no identifier dropped")
    return Table(
        origin,
        "AnnData",
        genes,
        samples,
        matrix,
        scale=scale or ("log2" if is_log2 or log1p else None),
        id_header=options.id_column,
        orientation=options.orientation or "samples-as-rows",
        notes=notes,
    )


def _base_of_log1p(uns: Mapping[str, Any], layer: Any) -> float | None:
    """scanpy records that it took log(1 + x), but not of what. A layer of amounts was left alone."""
    record = uns.get("log1p")
    if not isinstance(record, Mapping):
        return None
    if layer is not None:
        first = np.nan_to_num(_dense(layer[:_ROWS_TO_JUDGE]))
        if is_whole(first) or first.max() > _HIGHEST_LOG:
            return None
    base = record.get("base")
    return float(base) if isinstance(base, Real) and 1 < float(base) < math.inf else math.e


def _identifiers(annotation: Any, origin: str, options: ReadOptions) -> Any:
    if options.id_column is None:
        return annotation.index
    labels = [*map(str, annotation.columns), *filter(None, [annotation.index.name])]
    column = choose_id_column(origin, labels, options)
    return annotation.iloc[:, column] if column < annotation.shape[1] else annotation.index


def _texts(names: Any) -> list[str]:
    """Empty where a name is missing. A column of Entrez ids with gaps holds floats."""

    def text(name: object) -> str:
        if isinstance(name, bytes):
            return name.decode(errors="replace")
        return str(int(name) if isinstance(name, float) and name.is_integer() else name)

    return ["" if absent else text(name).strip() for name, absent in zip(names, names.isna(), strict=True)]


def _dense(block: Any) -> Floats:
    """From NumPy's arrays, masked or not, SciPy's sparse ones, and Dask's of either."""
    block = block.compute() if hasattr(block, "compute") else block
    block = block.toarray() if hasattr(block, "toarray") else block
    return np.asarray(np.ma.filled(np.ma.asarray(block, np.float64), np.nan))
