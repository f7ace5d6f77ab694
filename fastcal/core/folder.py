"""The files of a result: hashed as they are written, and checked as they are read."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.core.errors import ResultError
from fastcal.core.files import HashingFile, atomic, checksum_of, checksum_of_file

MANIFEST = "manifest.json"
MEND = "Restore it from a copy, or calibrate again with `overwrite=True`."

# A file that keeps these has not been written to.
Stamp = tuple[int, int, int, int]


def _stamp_of(path: Path) -> Stamp:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@dataclass(frozen=True)
class Folder:
    """Files go by their names within `path`, with forward slashes.

    checksums: every file. Those of format 1 have None.
    opened_as: the checksum of the whole manifest of a finished result, to tell when it has been replaced.
    """

    path: Path
    checksums: dict[str, str | None] = field(default_factory=dict)
    opened_as: str | None = None
    _footers: dict[str, tuple[Stamp, pq.FileMetaData]] = field(default_factory=dict, repr=False)

    def __contains__(self, name: str) -> bool:
        return name in self.checksums

    @contextmanager
    def create(self, name: str) -> Iterator[HashingFile]:
        """A file to write to, which appears whole or not at all."""
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(self.path / name) as draft, HashingFile(draft) as file:
            yield file
        self.checksums[name] = file.checksum

    def write(self, name: str, table: pa.Table, *, plain: bool = False) -> None:
        """`plain` is for measured values, which do not compress."""
        options = {"use_dictionary": False, "compression": "none", "write_statistics": False} if plain else {}
        with self.create(name) as file:
            pq.write_table(table, file, **options)

    def write_pieces(self, name: str, pieces: Iterable[pa.Table]) -> None:
        """A row group for each. Floats seldom repeat, so no time goes on a dictionary of them."""
        remaining = iter(pieces)
        first = next(remaining)
        coded = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
        with (
            self.create(name) as file,
            pq.ParquetWriter(file, first.schema, use_dictionary=coded) as writer,
        ):
            for piece in chain([first], remaining):
                writer.write_table(piece)

    def read_pieces(self, name: str) -> Iterator[pa.Table]:
        """A row group at a time."""
        content = self.read_bytes(name)
        with self.reading(name):
            file = pq.ParquetFile(pa.BufferReader(content), pre_buffer=False)
            if not file.num_row_groups:
                yield file.read(use_threads=False)
            for group in range(file.num_row_groups):
                piece = file.read_row_group(group, use_threads=False)
                piece.validate(full=self.checksums[name] is None)
                yield piece

    def read_bytes(self, name: str) -> bytes:
        with self.reading(name):
            content = (self.path / name).read_bytes()
            if self.checksums[name] is not None:
                self._require(name, checksum_of(content))
        return content

    def read(self, name: str, dictionaries: Sequence[str] | None = None) -> pa.Table:
        """`dictionaries` are columns to leave encoded."""
        content = self.read_bytes(name)
        with self.reading(name):
            file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=dictionaries, pre_buffer=False)
            table = file.read(use_threads=False)
            table.validate(full=self.checksums[name] is None)
        return table

    @contextmanager
    def opened(self, name: str) -> Iterator[tuple[pa.OSFile, pq.FileMetaData]]:
        """A large Parquet file and its footer. It is checked whole whenever it has been touched."""
        with self.reading(name):
            stamp = _stamp_of(self.path / name)
        with self.reading(name), pa.OSFile(str(self.path / name)) as file:
            # pyarrow 23 cannot tell which file it has open, so the path must be the same before and after.
            if _stamp_of(self.path / name) != stamp:
                raise self._damage(name, "changed as it was opened")
            if name not in self._footers or self._footers[name][0] != stamp:
                if self.checksums[name] is not None:
                    self._require(name, checksum_of_file(file))
                self._footers[name] = (stamp, pq.read_metadata(file))
            yield file, self._footers[name][1]

    def check(self, name: str) -> None:
        """Every byte against the checksum, or without one, that the file can be read at all."""
        if self.checksums[name] is None:
            self.read(name)
            return
        with self.reading(name), (self.path / name).open("rb", buffering=0) as file:
            self._require(name, checksum_of_file(file))

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Whatever goes wrong in making sense of a file is damage, unless the result has been replaced."""
        try:
            yield
        except FileNotFoundError:
            raise self._damage(name, "is missing") from None
        except (OSError, pa.ArrowException, ValueError, LookupError) as error:
            raise self._damage(name, f"cannot be read ({str(error).strip()})") from None
        if self.checksums[name] is None:
            self.require_unreplaced()

    def require_unreplaced(self) -> None:
        manifest = self.path / MANIFEST
        if self.opened_as and not (
            manifest.is_file() and checksum_of(manifest.read_bytes()) == self.opened_as
        ):
            raise ResultError(
                f"{manifest} has been replaced, changed or removed since this result was opened. Open the "
                "one that is there now with `fastcal.load(DIR)`."
            )

    def _require(self, name: str, checksum: str) -> None:
        if checksum != self.checksums[name]:
            raise self._damage(name, "does not match its checksum")

    def _damage(self, name: str, problem: str) -> ResultError:
        self.require_unreplaced()
        return ResultError(f"{self.path} is damaged: {name} {problem}. {MEND}")
