"""What a caller may give as a table. pandas and anndata are slow to import, so protocols stand for theirs."""

from collections.abc import Sequence
from typing import Protocol

import polars as pl

from fastcal.core.files import StrPath


class ArrowTable(Protocol):
    """An Arrow table. Whatever else has Arrow's stream interface will do, such as a DuckDB relation."""

    def __arrow_c_stream__(self) -> object: ...


class PandasFrame(Protocol):
    """A pandas frame. A Series counts as a frame of one column."""

    @property
    def index(self) -> object: ...

    @property
    def iloc(self) -> object: ...


class AnnData(Protocol):
    """An AnnData object."""

    @property
    def obs_names(self) -> object: ...

    @property
    def var_names(self) -> object: ...


# Any one table, such as a sample sheet.
Source = StrPath | pl.DataFrame | pl.LazyFrame | PandasFrame | ArrowTable
# A platform's measurements, which may be spread over many files.
PlatformSource = Source | AnnData | Sequence[StrPath]
