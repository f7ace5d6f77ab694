"""The long table as a lazy frame, whose parts are checked when the query reads them."""

from collections.abc import Callable, Iterator

import polars as pl
import pyarrow as pa
from polars.io.plugins import register_io_source

# Gives the bytes of the numbered part to a parser, and returns what that made of them.
ReadPart = Callable[[int, Callable[[bytes], pl.DataFrame]], pl.DataFrame]


def scan_parts(read: ReadPart, n_parts: int, schema: pa.Schema) -> pl.LazyFrame:
    """The scan that polars has would read a damaged or replaced file without a word."""

    def frames(
        columns: list[str] | None, predicate: pl.Expr | None, n_rows: int | None, _batch_size: int | None
    ) -> Iterator[pl.DataFrame]:
        def narrowed(frame: pl.LazyFrame) -> pl.DataFrame:
            frame = frame if predicate is None else frame.filter(predicate)
            return (frame if columns is None else frame.select(columns)).collect()

        if n_rows is None:
            yield from (read(chunk, lambda part: narrowed(pl.scan_parquet(part))) for chunk in range(n_parts))
            return
        # The limit counts rows before the predicate.
        for chunk in range(n_parts):
            frame = read(chunk, pl.read_parquet).head(n_rows)
            yield narrowed(frame.lazy())
            if not (n_rows := n_rows - len(frame)):
                return

    return register_io_source(frames, schema=pl.Schema(schema), is_pure=True)
