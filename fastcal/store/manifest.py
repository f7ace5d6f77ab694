"""Writing and reading a manifest, and checking that the result that it describes is whole."""

import json
from pathlib import Path
from typing import Any

from fastcal.core.errors import ResultError
from fastcal.core.files import atomic, checksum_of
from fastcal.core.folder import MANIFEST, MEND, Folder
from fastcal.store.manifest_shape import is_well_formed
from fastcal.store.schemas import FORMAT, FORMAT_VERSION

Manifest = dict[str, Any]

NAME = MANIFEST
WORK = ".fastcal-work"


def write_manifest(manifest: Manifest, path: Path) -> None:
    """Its own `checksum` is that of the file's bytes with the checksum's text taken out."""

    def encoded(checksum: str) -> bytes:
        return (json.dumps(manifest | {"checksum": checksum}, indent=1, allow_nan=False) + "\n").encode()

    with atomic(path) as draft:
        draft.write_bytes(encoded(checksum_of(encoded(""))))


def read_manifest(path: Path) -> Manifest:
    return _parsed(_content(path), path)


def open_result(path: Path) -> tuple[Manifest, Folder]:
    """A complete result whose files are all there, at their full size."""
    if not (path / NAME).is_file():
        if (path / WORK).is_dir():
            raise ResultError(
                f"{path} is incomplete: its calibration is still running or was interrupted. "
                "Run the same command again with `resume=True` to finish it."
            )
        why = f"holds no fastcal result: it has no {NAME}" if path.exists() else "does not exist"
        raise ResultError(f"{path} {why}. Give the folder that `fastcal.calibrate(out=DIR)` wrote.")
    content = _content(path / NAME)
    manifest = _parsed(content, path / NAME)
    if not manifest.get("complete"):
        raise _damaged(path / NAME)
    for name, size in manifest["files"].items():
        if problem := size_problem(path / name, size):
            raise ResultError(f"{path} is damaged: {name} {problem}. {MEND}")
    checksums = dict.fromkeys(manifest["files"]) | manifest.get("checksums", {})
    return manifest, Folder(path.absolute(), checksums, checksum_of(content))


def size_problem(path: Path, size: int) -> str | None:
    if not path.is_file():
        return "is missing"
    return None if path.stat().st_size == size else "is truncated or changed"


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ResultError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None


def _parsed(content: bytes, path: Path) -> Manifest:
    try:
        manifest: Manifest = json.loads(content)
    except (ValueError, RecursionError):
        raise _damaged(path) from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ResultError(f"{path} is damaged, or not the manifest of a fastcal result. Give another folder.")
    version, checksum = manifest.get("format_version"), manifest.get("checksum")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ResultError(
            f"{path} has result format {version}, which is newer than this fastcal reads "
            f"({FORMAT_VERSION}). Upgrade fastcal."
        )
    if not is_well_formed(manifest):
        raise _damaged(path)
    if checksum is not None and checksum != checksum_of(content.replace(checksum.encode(), b"")):
        raise _damaged(path)
    return manifest


def _damaged(path: Path) -> ResultError:
    return ResultError(f"{path} is damaged. Restore it from a copy, or calibrate again into a new folder.")
