"""A file's text as blocks of whole UTF-8 lines, however it was compressed, encoded and ended."""

import bz2
import codecs
import csv
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

from fastcal.core.errors import InputError
from fastcal.core.notes import Note
from fastcal.readers import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

try:
    # Intel's library unpacks gzip about twice as fast as zlib, on the processors that it is built for.
    from isal import igzip as gzip
    from isal.isal_zlib import error as gzip_error
except ImportError:
    import gzip  # type: ignore[no-redef]
    from zlib import error as gzip_error  # type: ignore[assignment]

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# isal's stubs give its exception class as an instance.
FAULTS = (EOFError, OSError, zlib.error, cast(type[Exception], gzip_error), lzma.LZMAError)
# Real tables seldom shrink this far, so one that does is measured before any more of it is parsed.
_SUSPECT_EXPANSION = 50
_MEASURING_BYTES = 8 << 20
# Smaller reads only look at a file's start, and would waste what is unpacked ahead.
_WORTH_READING_AHEAD = 1 << 20


@dataclass
class MadeLines:
    """Text that was made from a workbook or a frame."""

    origin: str
    make: Callable[[], Iterator[bytes]]
    notes: list[Note] = field(default_factory=list)
    in_unended_line: bool = False

    def blocks(self, size: int) -> Iterator[bytes]:
        return self.make()


@dataclass
class FileLines:
    """A file on disk, or the `content` of one that lay in an archive.

    in_unended_line: whether the block given last was the last line, and had no line feed of its own.
    """

    path: Path
    encoding: str | None = None
    content: bytes | None = None
    notes: list[Note] = field(default_factory=list)
    in_unended_line: bool = False

    @property
    def origin(self) -> str:
        return str(self.path)

    def blocks(self, size: int) -> Iterator[bytes]:
        """Blocks of about `size` bytes, each ending in a line feed."""
        self.in_unended_line = False
        try:
            unpacked = unpacked_blocks(self._open, self.origin, size)
            yield from map(self._as_utf8, self._whole_lines(self._unified(unpacked)))
        except FAULTS as error:
            raise unreadable(self.origin, error) from None
        except UnicodeError as error:
            raise InputError(
                f"{self.origin} is not valid text in its encoding ({error}). "
                "Give the right one with `encoding=`, or save it as UTF-8."
            ) from None

    def _open(self) -> IO[bytes]:
        return self.path.open("rb") if self.content is None else io.BytesIO(self.content)

    def _unified(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Wide and declared encodings become UTF-8, and every line ends in a line feed alone."""
        decoder, after_return = None, False
        for index, block in enumerate(blocks):
            if index == 0:
                encoding = _marked_encoding(block) or self.encoding
                decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            if decoder:
                block = decoder.decode(block).encode()
            while index == 0 and block.startswith(codecs.BOM_UTF8):
                block = block.removeprefix(codecs.BOM_UTF8)
            if b"\0" in block:
                raise InputError(
                    f"{self.origin} is not a text table: it holds binary data. "
                    "Give TSV, CSV, xlsx, Parquet, Arrow or h5ad."
                )
            if after_return:
                block = block.removeprefix(b"\n")
            after_return = block.endswith(b"\r")
            yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
        if decoder:
            decoder.decode(b"", True)

    def _whole_lines(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        pending: list[bytes | memoryview] = []
        for block in blocks:
            end = block.rfind(b"\n") + 1
            if sum(map(len, pending)) + (block.find(b"\n") if end else len(block)) > limits.MAX_LINE_BYTES:
                raise InputError(
                    f"{self.origin} has a line longer than the limit of {limits.MAX_LINE_BYTES >> 20} MiB. "
                    "Check that it is a table; split a very wide one into several files."
                )
            if end:
                whole = end == len(block) and not any(pending)
                yield block if whole else b"".join([*pending, memoryview(block)[:end]])
                pending = []
            pending.append(block[end:])
        if rest := b"".join(pending).rstrip(b"\x1a"):
            self.in_unended_line = True
            yield rest + b"\n"

    def _as_utf8(self, block: bytes) -> bytes:
        try:
            if not block.isascii():
                block.decode()
        except UnicodeDecodeError:
            text = "not UTF-8, so read as Windows-1252; if accented names look wrong, give `encoding=`"
            self.notes[:] = [Note("assumed_encoding", 1, text, warning=True)]
            return block.decode("cp1252", "replace").encode()
        return block


# Text that can be read more than once.
Lines = MadeLines | FileLines


def empty_error(origin: object) -> InputError:
    return InputError(f"{origin} is empty. Give a table with a header and at least one row.")


def tab_separated(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().replace("\r", " ").encode()


def _marked_encoding(start: bytes) -> str | None:
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    for high, low, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def unpacking(file: IO[bytes]) -> IO[bytes]:
    """The file itself, or a stream of what it holds if it is compressed."""
    start = file.read(8)
    file.seek(0)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), None)
    return opener(file) if opener else file


def unpacked_blocks(open_file: Callable[[], IO[bytes]], origin: str, size: int) -> Iterator[bytes]:
    """Blocks of about `size` bytes."""
    with open_file() as file:
        stream = unpacking(file)
        if stream is file:
            yield from iter(lambda: file.read(_to_end_of_line(file, size)), b"")
            return
        total, measured = 0, False
        for block, packed in _read_ahead(stream, file, size):
            total += len(block)
            if not measured and total > _SUSPECT_EXPANSION * packed:
                _measure(open_file, origin)
                measured = True
            yield block


def unreadable(origin: str, error: Exception) -> InputError:
    """The error for one of `FAULTS`."""
    if isinstance(error, EOFError):
        return InputError(f"{origin} is cut short: its compressed data has no end. Fetch or save it again.")
    if isinstance(error, OSError) and error.errno:
        return InputError(f"{origin} cannot be read: {error.strerror}. Check the file and its disk.")
    return InputError(f"{origin} has damaged compressed data ({error}). Fetch or save it again.")


def _read_ahead(stream: IO[bytes], file: IO[bytes], size: int) -> Iterator[tuple[bytes, int]]:
    """Each block, and the file's bytes used so far. A thread unpacks the next while this one is parsed."""

    def read() -> tuple[bytes, int]:
        return stream.read(size), file.tell()

    if size < _WORTH_READING_AHEAD:
        while (found := read())[0]:
            yield found
        return
    with ThreadPoolExecutor(1, thread_name_prefix="fastcal") as pool:
        following = pool.submit(read)
        while (found := following.result())[0]:
            following = pool.submit(read)
            yield found


def _measure(open_file: Callable[[], IO[bytes]], origin: str) -> None:
    with open_file() as file:
        stream, total, lines = unpacking(file), 0, 0
        while block := stream.read(_MEASURING_BYTES):
            total += len(block)
            lines += block.count(b"\n")
            limits.check_expansion(origin, file.tell(), total, lines)


def _to_end_of_line(file: IO[bytes], size: int) -> int:
    """About `size` bytes that end with a line, which saves copying a block to join it to the next."""
    start = file.tell()
    file.seek(start + size)
    rest = len(file.readline(size))
    file.seek(start)
    return size + rest
