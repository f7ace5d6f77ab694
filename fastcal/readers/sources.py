"""What kind of thing a source is, told by its content, and any of them as text."""

import glob
import os
from dataclasses import replace
from pathlib import Path

from fastcal.errors import InputError
from fastcal.readers.arrow import ArrowFile, ArrowFrame, ArrowSource, as_lines
from fastcal.readers.lines import FileLines
from fastcal.readers.table import ReadOptions, Source
from fastcal.readers.text import Text
from fastcal.readers.workbook import workbook_lines

_MAGIC = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"\x89HDF": "h5ad",
}
_FILES_IN_SAMPLE_FOLDERS = (
    "quant.sf",
    "abundance.tsv",
    "*.genes.results",
    "*ReadsPerGene.out.tab",
    "*gene_counts.tsv",
)


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def expand(source: str | os.PathLike[str]) -> list[Path]:
    """The files that a path, a folder or a glob stands for."""
    path = Path(source)
    if path.is_dir():
        per_sample = (sorted(path.glob(f"*/{pattern}")) for pattern in _FILES_IN_SAMPLE_FOLDERS)
        files = next(filter(None, per_sample), None) or sorted(path.iterdir())
        files = [file for file in files if file.is_file() and not file.name.startswith((".", "~$"))]
        if not files:
            raise InputError(
                f"The folder {path} holds no files. Give a table, or a folder or glob of tables."
            )
        return files
    if os.path.lexists(path):
        return [path]
    matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207  (The pattern may be absolute.)
    return sorted(filter(Path.is_file, matches)) or [path]


def container_of(path: Path) -> str:
    """`text`, `parquet`, `arrow`, `workbook` or `h5ad`."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Give the path of a table saved on disk.")
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except FileNotFoundError:
        raise InputError(
            f"{path} does not exist. Check the path, which is taken from the current folder."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check its permissions.") from None
    # PAR1 is also a gene, which a table without a header may start with.
    if start.startswith(b"PAR1") and start[4:5] in b"\t,; " and len(start) > 4:
        return "text"
    return next((container for magic, container in _MAGIC.items() if start.startswith(magic)), "text")


def open_arrow(source: Source, role: str) -> ArrowSource | None:
    """The source as typed columns, if it is a frame or a Parquet or Arrow file."""
    if not is_path(source):
        return ArrowFrame.of(source, role)
    container = container_of(Path(source))
    return ArrowFile(Path(source), container) if container in ("parquet", "arrow") else None


def open_text(source: Source, role: str, options: ReadOptions) -> Text:
    if arrow := open_arrow(source, role):
        return Text.open(as_lines(arrow), replace(options, delimiter="tab"))
    if container_of(Path(source)) == "workbook":
        return Text.open(workbook_lines(Path(source), options.worksheet), replace(options, delimiter="tab"))
    return Text.open(FileLines(Path(source), options.encoding), options)
