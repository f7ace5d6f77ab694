"""Tables for users, in the format that the file's suffix names."""

import gzip
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pyarrow as pa

from fastcal.batch import Floats
from fastcal.errors import InputError
from fastcal.files import FORMULA_STARTS, atomic, require_new
from fastcal.store.fits import nullable
from fastcal.store.parts import plain_writer

_SEPARATORS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
_ARROW = (".arrow", ".feather", ".ipc")
_TEXT_CELLS = 2_000_000


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a bad output before the work that would fill it."""
    if _separator(path) is None and path.suffix.lower() not in (".parquet", *_ARROW):
        raise InputError(
            f"The format of {path} is unknown. End its name in .tsv, .csv, .tsv.gz, .csv.gz, .parquet or "
            ".arrow."
        )
    require_new(path, overwrite=overwrite)


def gene_by_sample(genes: pa.Array, samples: Sequence[str], values: Iterable[Floats]) -> pa.Table:
    """`values` has a row for each sample, whose memory the table shares."""
    return pa.Table.from_arrays([genes, *map(nullable, values)], ["gene", *samples])


def write_tables(tables: Iterable[pa.Table], path: Path) -> None:
    """Write tables of one schema, one under the other."""
    with atomic(path) as draft, ExitStack() as stack:
        write = None
        for table in tables:
            write = write or _open(path.name.lower(), draft, table.schema, stack)
            write(table)


def _open(name: str, draft: Path, schema: pa.Schema, stack: ExitStack) -> Callable[[pa.Table], object]:
    if name.endswith(".parquet"):
        return stack.enter_context(plain_writer(draft, schema)).write_table  # type: ignore[no-any-return]
    if (separator := _separator(Path(name))) is None:
        writer = stack.enter_context(pa.ipc.new_file(draft, _decoded(schema)))
        return lambda table: writer.write_table(table.cast(_decoded(schema)))
    file = stack.enter_context(gzip.open(draft, "wb", 4) if name.endswith(".gz") else draft.open("wb"))  # noqa: SIM115
    file.write(_as_text(pa.table([[column] for column in schema.names], names=schema.names), separator))
    step = _TEXT_CELLS // len(schema) + 1
    return lambda table: file.writelines(
        _as_text(table.slice(start, step), separator) for start in range(0, len(table), step)
    )


def _separator(path: Path) -> str | None:
    return _SEPARATORS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _decoded(schema: pa.Schema) -> pa.Schema:
    return pa.schema(
        field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field for field in schema
    )


def _as_text(table: pa.Table, separator: str) -> bytes:
    # Numbered columns, since polars would take some users' names for patterns.
    frame = pl.DataFrame(
        table.cast(_decoded(table.schema)).rename_columns([str(place) for place in range(table.num_columns)])
    )
    starts = "".join(f"\\x{ord(start):02x}" for start in FORMULA_STARTS)
    defused = frame.with_columns(pl.col(pl.String).str.replace(f"^([{starts}])", "'$1"))
    return defused.write_csv(separator=separator, include_header=False, null_value="NA").encode()
