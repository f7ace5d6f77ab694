"""What a source is, told by its content: a file, a folder, a glob, an archive, Spark's parts or a frame."""

import glob
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import TypeGuard
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers import limits
from fastcal.readers.arrow import ArrowFile, ArrowSource
from fastcal.readers.frames import IndexFirst, open_frame
from fastcal.readers.kinds import Source
from fastcal.readers.lines import FAULTS, FileLines, MadeLines, unpacking, unreadable
from fastcal.readers.table import ReadOptions
from fastcal.readers.text import Text
from fastcal.readers.workbook import is_plain_zip, workbook_lines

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
    "*gene[._]abund*",
    "genes.fpkm_tracking",
    "t_data.ctab",
)
# Hidden files, Office's locks, and the marks that Spark, Databricks and Dask leave beside their parts.
_NOT_TABLES = (".", "~$", "_SUCCESS", "_metadata", "_common_metadata", "_committed_", "_started_")

_COMPANION = re.compile(
    r"""(?ix)(?:
        readme.* | (?:manifest|filelist|md5sums?|annotations)\.txt | .*_family\.xml
        | .*\.(?:json|log|md5|html?|summary|rlf|idf\.txt|sdrf\.txt)
        | .*Log(?:\.final|\.progress)?\.out | .*SJ\.out\.tab
        # Scans, tracks and reads, which need other software first. Some of them are text.
        | .*\.(?:cel|chp|idat|bw|bigwig|wig|bedgraph|ba[mi]|fastq|tiff?|jpe?g|png|pdf|mtx)
    )(?:\.(?:gz|bz2|xz))?"""
)

# What else GEO packs beside the samples' text tables, the platform's annotation first.
_NOT_A_SAMPLE = re.compile(r"(?i)GPL\d+.*|.*\.(?:exp|bed|gtf|h5|xlsx?)(?:\.(?:gz|bz2|xz))?")
_MAGIC_AT = 257

_PART = re.compile(r"part[-.]\d+.*|\d+\.part")
_BLOCK_BYTES = 16 << 20


def is_path(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def expand(source: str | os.PathLike[str], skipped: list[Path] | None = None) -> list[Path]:
    """The files that a path, a folder or a glob stands for. `skipped` gains a folder's other files."""
    path = Path(source)
    if path.is_dir():
        per_sample = (sorted(path.glob(f"*/{pattern}")) for pattern in _FILES_IN_SAMPLE_FOLDERS)
        files = next(filter(None, per_sample), None) or _in_folder(path, [] if skipped is None else skipped)
        if not files:
            inside = " outside its subfolders" if any(map(Path.is_dir, path.iterdir())) else ""
            raise InputError(
                f"The folder {path} holds no files{inside}. Give a table, or a folder or glob of tables."
            )
        return files
    if os.path.lexists(path):
        return [path]
    matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207  (The pattern may be absolute.)
    return _tables(matches) or [path]


def _in_folder(folder: Path, skipped: list[Path]) -> list[Path]:
    """The folder's own tables, or Spark's partitions, or else the one table that each subfolder has."""
    own, others = _without_companions(_tables(folder.iterdir()))
    files = own or _tables(file for partition in folder.glob("*=*") for file in partition.rglob("*"))
    if not files:
        inner = [
            _without_companions(_tables(path.iterdir()))
            for path in sorted(folder.glob("[!.]*/"))
            if path.is_dir()
        ]
        if len(inner) > 1 and all(len(tables) == 1 for tables, _ in inner):
            files = [tables[0] for tables, _ in inner]
            others += [file for _, companions in inner for file in companions]
    # Files that all seem to be companions are read, so that the error says what they are.
    skipped += others if files else []
    return files or others


def _without_companions(files: list[Path]) -> tuple[list[Path], list[Path]]:
    """The tables and the other files. StringTie's GTF and RSEM's isoforms give way to their genes."""
    names = [file.name for file in files]
    isoforms = {name.replace("genes.", "isoforms.") for name in names if "genes." in name}
    tables = [file for file in files if not is_companion(file.name) and file.name not in isoforms]
    tables = [file for file in tables if ".gtf" not in file.suffixes] or tables
    return tables, sorted(set(files) - set(tables))


def _tables(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if path.is_file() and not path.name.startswith(_NOT_TABLES))


def container_of(path: Path) -> str:
    """`text`, `parquet`, `arrow`, `workbook`, `h5ad`, `zip` or `tar`."""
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
    container = next((container for magic, container in _MAGIC.items() if start.startswith(magic)), None)
    if container == "workbook" and start.startswith(b"PK") and is_plain_zip(path):
        return "zip"
    return container or ("tar" if is_tar(path) else "text")


def open_text(
    source: Source, role: str, options: ReadOptions, prefers_sheet: Callable[[MadeLines], bool] | None = None
) -> Text:
    if not is_path(source):
        return text_of(open_frame(source, role), options)
    container = container_of(path := Path(source))
    if container in ("parquet", "arrow"):
        return text_of(ArrowFile(path, container), options)
    if container == "zip":
        raise InputError(f"{path} is a zip archive. Unpack it, and give the table that is in it.")
    if container == "workbook":
        lines = workbook_lines(path, options.worksheet, prefers_sheet)
        return Text.open(lines, replace(options, delimiter="tab"))
    return Text.open(FileLines(path, options.encoding), options)


def text_of(source: ArrowSource, options: ReadOptions) -> Text:
    return Text.open(IndexFirst(source).as_lines(), replace(options, delimiter="tab"))


def is_companion(name: str) -> bool:
    return _COMPANION.fullmatch(name) is not None


def is_tar(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return unpacking(file).read(_MAGIC_AT + 6)[_MAGIC_AT:] in (b"ustar\0", b"ustar ")
    except FAULTS:
        return False


def archive_members(
    path: Path, container: str, encoding: str | None, notes: list[Note]
) -> Iterator[FileLines]:
    """Each table in turn. Nothing is written to disk. `notes` gains a note on the other members."""
    skipped: list[str] = []

    def is_table(name: str, *, is_file: bool) -> bool:
        name = PurePosixPath(name).name
        if name.startswith("."):
            return False
        if not is_file or _NOT_A_SAMPLE.fullmatch(name) or is_companion(name):
            skipped.append(name)
            return False
        return True

    found = False
    try:
        for name, content in (_in_zip if container == "zip" else _in_tar)(path, is_table):
            found = True
            yield FileLines(path.joinpath(*filter(None, name.split("/"))), encoding, content)
    # The zipfile module raises the last two for a password, an unknown method and a damaged name.
    except (tarfile.TarError, zipfile.BadZipFile, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as a {container} archive ({quote(error)}). Fetch it again, or unpack it."
        ) from None
    except FAULTS as error:
        raise unreadable(str(path), error) from None
    if not found:
        raise InputError(
            f"{path} holds no text table of expression, only {examples(skipped)}. Unpack a workbook. Process "
            "raw files with their platform's software first, or give the series matrix."
        )
    notes += listed("skipped_files", skipped, "files in the archive that are not tables of a sample skipped")


def _in_zip(path: Path, is_table: Callable[..., bool]) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(path) as archive:
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        limits.check_expansion(str(path), path.stat().st_size, sum(member.file_size for member in members))
        for member in members:
            if not member.filename.endswith("/") and is_table(member.filename, is_file=True):
                with archive.open(member) as content:
                    yield member.filename, content.read(member.file_size)


def _in_tar(path: Path, is_table: Callable[..., bool]) -> Iterator[tuple[str, bytes]]:
    unpacked = 0
    with path.open("rb") as file, tarfile.open(fileobj=(stream := unpacking(file)), mode="r|") as tar:
        for member in tar:
            unpacked += member.size + tarfile.BLOCKSIZE
            limits.check_expansion(str(path), path.stat().st_size, unpacked)
            is_wanted = not member.isdir() and is_table(member.name, is_file=member.isfile())
            if is_wanted and (content := tar.extractfile(member)):
                yield member.name, content.read()
        # The tarfile module takes the end of the bytes for the end of the archive.
        if tar.fileobj.tell() < tar.offset + tarfile.BLOCKSIZE:
            raise InputError(f"{path} is cut short: the archive has no end. Fetch it again.")
        while stream.read(1 << 20):
            limits.check_expansion(str(path), path.stat().st_size, stream.tell())


def open_parts(origin: str, files: Sequence[Path], encoding: str | None) -> ArrowSource | MadeLines | None:
    """The files as one source, or None unless they are parts of one table. `origin` may be their folder."""
    partitioned = all(_partition(origin, file) for file in files)
    if not partitioned and (len(files) < 2 or not all(_PART.fullmatch(file.name) for file in files)):
        return None
    files = [file for file in files if container_of(file) and file.stat().st_size]
    containers = set(map(container_of, files))
    if containers in ({"parquet"}, {"arrow"}):
        parts = [ArrowFile(file, container_of(file)) for file in files]
        alike = all(part.schema.equals(parts[0].schema) for part in parts)
        labels = [_partition(origin, file) for file in files]
        same_keys = all(own.keys() == labels[0].keys() for own in labels)
        return _ArrowParts(origin, parts, labels) if alike and same_keys else None
    if containers == {"text"} and not partitioned:
        return _text_parts(origin, [FileLines(file, encoding) for file in files])
    return None


def _partition(origin: str, file: Path) -> dict[str, str]:
    """The columns that the folders between `origin` and a part hold, as in sample=s1/part-0.parquet."""
    folders = file.relative_to(origin).parent.parts if file.is_relative_to(origin) else ()
    pairs = (folder.partition("=") for folder in folders)
    return {name: unquote(value) for name, equals, value in pairs if equals}


@dataclass(frozen=True)
class _ArrowParts:
    origin: str
    parts: Sequence[ArrowFile]
    labels: Sequence[dict[str, str]]

    @property
    def kind(self) -> str:
        return self.parts[0].kind

    @property
    def schema(self) -> pa.Schema:
        schema = self.parts[0].schema
        return pa.schema([*schema, *((name, pa.large_string()) for name in self.labels[0])], schema.metadata)

    def columns(self, fields: Sequence[int]) -> list[pa.ChunkedArray]:
        n_stored = len(self.parts[0].schema)
        stored = [field if field < n_stored else 0 for field in fields]
        chunks: list[list[pa.Array]] = [[] for _ in fields]
        for part, labels in zip(self.parts, self.labels, strict=True):
            for field, own, array in zip(fields, chunks, part.columns(stored), strict=True):
                own += array.chunks if field < n_stored else [_repeated(labels, len(array))[field - n_stored]]
        types = self.schema.types
        return [pa.chunked_array(own, types[field]) for field, own in zip(fields, chunks, strict=True)]

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]:
        for part, labels in zip(self.parts, self.labels, strict=True):
            for batch in part.batches(rows):
                yield pa.record_batch([*batch.columns, *_repeated(labels, len(batch))], schema=self.schema)


def _repeated(labels: dict[str, str], count: int) -> list[pa.Array]:
    columns = (pl.repeat(pl.lit(label), count, eager=True) for label in labels.values())
    return [column.to_arrow().cast(pa.large_string()) for column in columns]


def _text_parts(origin: str, parts: Sequence[FileLines]) -> MadeLines | None:
    headers = [next(part.blocks(1 << 16), b"").partition(b"\n")[0] for part in parts]
    if len(set(headers)) > 1:
        if (parts[0].path.parent / "_SUCCESS").exists():
            raise InputError(
                f"{origin} holds parts of one table that do not start with one header. Write it again with "
                "a header in each part, or as Parquet."
            )
        return None

    def make() -> Iterator[bytes]:
        yield headers[0] + b"\n"
        for part in parts:
            for place, block in enumerate(part.blocks(_BLOCK_BYTES)):
                yield block.partition(b"\n")[2] if place == 0 else block

    return MadeLines(origin, make, parts[0].notes)
