"""Parquet files of measured values, for users' tables."""

import io
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq


def plain_writer(path: Path | io.BufferedWriter, schema: pa.Schema) -> pq.ParquetWriter:
    """Measured values do not compress, so they are written plain and in large pages, which is much faster."""
    return pq.ParquetWriter(
        path,
        schema,
        compression="none",
        use_dictionary=[field.name for field in schema if pa.types.is_dictionary(field.type)],
        dictionary_pagesize_limit=1 << 30,
        write_statistics=False,
        write_batch_size=1 << 14,
        data_page_size=1 << 18,
        max_rows_per_page=1 << 15,
        store_schema=False,
    )
