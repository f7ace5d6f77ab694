"""A result's small tables, which both the cohort and the store keep."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.errors import ResultError
from fastcal.files import atomic


def write_parquet(table: pa.Table, path: Path, **options: Any) -> None:
    with atomic(path) as draft:
        pq.write_table(table, draft, **options)


def read_parquet(path: Path) -> pa.Table:
    try:
        return pq.ParquetFile(path).read(use_threads=False)
    except (OSError, pa.ArrowException):
        raise ResultError(
            f"{path} is missing or damaged. Restore it from a copy, or calibrate again."
        ) from None
