"""Writing files whole or not at all, and telling whether a file is still the same."""

import hashlib
import io
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import xxhash

from fastcal.core.errors import InputError, ResultError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

StrPath = str | os.PathLike[str]

# A spreadsheet runs a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic(target: Path, *, sync: bool = True) -> Iterator[Path]:
    """A path to write to, which becomes `target` if all goes well."""
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        yield draft
        if sync:
            flush(draft)
        draft.replace(target)
    except OSError as error:
        raise ResultError(
            f"{target} could not be written: {reason(error)}. Free some space or choose another place."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


def require_new(target: Path, *, overwrite: bool) -> None:
    """Refuse an output file that exists, and make its folder if need be."""
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not a regular file. Give the name of a file to write.")
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} already exists. Choose another name, or give `overwrite=True` to replace it."
        )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {target.parent} cannot be made: {reason(error)}. Choose another place."
        ) from None


def refuse_input(target: Path, inputs: Iterable[Path]) -> None:
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(f"{target} is one of the inputs, which fastcal never replaces. Choose another name.")


class HashingFile(io.BufferedWriter):
    """A new file that hashes its bytes on their way, while they are still in the processor's cache."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "wb"))
        self._digest = xxhash.xxh3_128()

    def write(self, content: "ReadableBuffer") -> int:
        self._digest.update(content)
        return super().write(content)

    @property
    def checksum(self) -> str:
        return f"xxh3:{self._digest.hexdigest()}"


def checksum_of(*contents: "ReadableBuffer") -> str:
    digest = xxhash.xxh3_128()
    for content in contents:
        digest.update(content)
    return f"xxh3:{digest.hexdigest()}"


def checksum_of_file(file: Any) -> str:
    return f"xxh3:{hashlib.file_digest(file, cast(Any, xxhash.xxh3_128)).hexdigest()}"


def fingerprint(path: Path) -> str:
    """A hash of all of the file's bytes."""
    with path.open("rb", buffering=0) as file:
        return checksum_of_file(file)
