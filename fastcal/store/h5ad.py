"""Levels as AnnData, in memory or streamed to an h5ad file. Samples are the observations."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.files import atomic
from fastcal.core.notes import log
from fastcal.store.stored import Stored
from fastcal.version import __version__

if TYPE_CHECKING:
    from anndata import AnnData

Blocks = Iterable[Mapping[str, Floats]]

# In an h5ad file a column's name is a path in HDF5, and `_index` is anndata's own.
_UNFIT_FOR_A_NAME = re.compile(r"[/\0]|^\.$|^_(?=index$)")


def to_anndata(stored: Stored, blocks: Blocks, main: str) -> "AnnData":
    """`blocks` has the values of one chunk of samples after another. `main` becomes X, the rest layers."""
    data = _without_values(stored, main)
    matrices: dict[str, Floats] = {}
    start = 0
    for block in blocks:
        matrices = matrices or {name: np.empty(data.shape) for name in block}
        for name, values in block.items():
            matrices[name][start : start + len(values)] = values
        start += len(block[main])
    data.X = matrices.pop(main)
    # From anndata 0.13 on, X is one of the layers, so they cannot be replaced as a whole.
    data.layers.update(matrices)
    return data


def write_h5ad(stored: Stored, blocks: Blocks, main: str, path: Path) -> None:
    """The same as a file, holding one chunk at a time."""
    data = _without_values(stored, main)
    import h5py

    with atomic(path) as draft:
        data.write_h5ad(draft)
        with h5py.File(draft, "r+") as file:
            start = 0
            for block in blocks:
                for name, values in block.items():
                    key = "X" if name == main else f"layers/{name}"
                    if key not in file:
                        matrix = file.create_dataset(key, data.shape, np.float64)
                        matrix.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
                    file[key][start : start + len(values)] = values
                start += len(block[main])


def _without_values(stored: Stored, main: str) -> "AnnData":
    try:
        import anndata
        import pandas as pd
    except ImportError:
        raise InputError("AnnData and h5ad files need the anndata package: pip install anndata.") from None

    def index(names: list[str], kind: str) -> pd.Index:
        for name in names:
            if "\0" in name:
                raise InputError(f"AnnData cannot store the {kind} {quote(name)}. Export to .parquet.")
        return pd.Index(names, dtype=object, name=kind)

    obs = pd.DataFrame(index=index(stored.samples, "sample"))
    samples = stored.table("samples").drop_columns("sample")
    for name, column in zip(map(_storable, samples.column_names), samples.columns, strict=True):
        if pa.types.is_list(column.type):
            column = pc.binary_join(column, ",")
        if pa.types.is_string(column.type):
            values = column.to_pylist()
            obs[name] = pd.Categorical(values, pd.Index(sorted(set(values) - {None}), dtype=object))
        else:
            obs[name] = column.to_numpy()
    about = {
        "version": __version__,
        "model": stored.manifest["design"]["model"],
        "reference": stored.manifest["reference"],
        "X": main,
        "scale": "log2",
    }
    var = pd.DataFrame(index=index(stored.genes.to_pylist(), "gene"))
    return anndata.AnnData(obs=obs, var=var, uns={"fastcal": about})


def _storable(name: str) -> str:
    # Two names cannot meet here: a sheet's columns must differ in more than their punctuation.
    storable = _UNFIT_FOR_A_NAME.sub("-", name)
    if storable != name:
        log.warning(f"The column {quote(name)} is {quote(storable)} in obs: h5ad cannot store its name.")
    return storable
