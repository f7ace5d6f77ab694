"""A file's bytes, unpacked as they are read if they are gzip, bzip2 or xz."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, cast

from fastcal.core.errors import InputError
from fastcal.readers import limits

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
