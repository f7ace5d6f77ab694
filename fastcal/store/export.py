"""Tables for users, in the format that the file's suffix names."""

import gzip
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path

import polars as pl
import pyarrow as pa

from fastcal.core.arrow import from_texts, nullable
from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError
from fastcal.core.files import FORMULA_STARTS, atomic, require_new
from fastcal.core.parquet import plain_writer

# R and pandas both read this as missing.
MISSING = "NA"

_SEPARATORS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
_ARROW = (".arrow", ".feather", ".ipc")
# Some tens of megabytes of text at a time.
_TEXT_CELLS = 2_000_000
# Higher levels take far longer, and gain little on digits.
_GZIP_LEVEL = 4


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a bad output before the work that would fill it."""
    if is_h5ad(path):
        raise InputError(
            f"{path} cannot hold this table: h5ad is for the levels, with `result.export()`. End its name in "
            ".tsv, .csv or .parquet."
        )
    if separator_of(path) is None and path.suffix.lower() not in (".parquet", *_ARROW):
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
            write = write or _open(path, draft, table.schema, stack)
            write(table)


@contextmanager
def open_text(path: Path, draft: Path, header: Sequence[str]) -> Iterator[BufferedIOBase]:
    """The draft of the text file `path`, with its header written."""
    is_compressed = path.suffix.lower() == ".gz"
    with gzip.open(draft, "wb", _GZIP_LEVEL) if is_compressed else draft.open("wb") as file:
        file.write(
            as_text(
                pa.Table.from_arrays([from_texts([name]) for name in header], header),
                separator_of(path) or "\t",
            )
        )
        yield file


def _open(path: Path, draft: Path, schema: pa.Schema, stack: ExitStack) -> Callable[[pa.Table], object]:
    if path.suffix.lower() == ".parquet":
        return stack.enter_context(plain_writer(draft, schema)).write_table  # type: ignore[no-any-return]
    if (separator := separator_of(path)) is None:
        writer = stack.enter_context(pa.ipc.new_file(draft, _decoded(schema)))
        return lambda table: writer.write_table(table.cast(_decoded(schema)))
    file = stack.enter_context(open_text(path, draft, schema.names))
    step = _TEXT_CELLS // len(schema) + 1
    return lambda table: file.writelines(
        as_text(table.slice(start, step), separator) for start in range(0, len(table), step)
    )


def is_h5ad(path: Path) -> bool:
    return path.suffix.lower() == ".h5ad"


def separator_of(path: Path) -> str | None:
    return _SEPARATORS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _decoded(schema: pa.Schema) -> pa.Schema:
    return pa.schema(
        field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field for field in schema
    )


def as_text(table: pa.Table, separator: str) -> bytes:
    # Numbered columns, since polars would take some users' names for patterns.
    frame = pl.DataFrame(
        table.cast(_decoded(table.schema)).rename_columns([str(place) for place in range(table.num_columns)])
    )
    starts = "".join(f"\\x{ord(start):02x}" for start in FORMULA_STARTS)
    defused = frame.with_columns(pl.col(pl.String).str.replace(f"^([{starts}])", "'$1"))
    return defused.write_csv(separator=separator, include_header=False, null_value=MISSING).encode()
