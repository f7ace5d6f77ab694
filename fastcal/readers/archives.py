"""A tar archive of text files, as GEO gives a series' per-sample tables."""

import re
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers import compression, limits
from fastcal.readers.companions import is_companion
from fastcal.readers.lines import FileLines

# What else GEO packs beside the samples' text tables, the platform's annotation first.
_NOT_A_SAMPLE = re.compile(r"(?i)GPL\d+.*|.*\.(?:exp|bed|gtf|h5|xlsx?)(?:\.(?:gz|bz2|xz))?")
_MAGIC_AT = 257


def is_tar(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return compression.unpacking(file).read(_MAGIC_AT + 6)[_MAGIC_AT:] in (b"ustar\0", b"ustar ")
    except compression.FAULTS:
        return False


def tar_members(path: Path, encoding: str | None, notes: list[Note]) -> Iterator[FileLines]:
    """Each table in turn. Nothing is written to disk. `notes` gains a note on the other members."""
    skipped, found, unpacked = [], False, 0
    try:
        with (
            path.open("rb") as file,
            tarfile.open(fileobj=(stream := compression.unpacking(file)), mode="r|") as tar,
        ):
            for member in tar:
                name, unpacked = PurePosixPath(member.name), unpacked + member.size + tarfile.BLOCKSIZE
                limits.check_expansion(str(path), path.stat().st_size, unpacked)
                if member.isdir() or name.name.startswith("."):
                    continue
                if not member.isfile() or _NOT_A_SAMPLE.fullmatch(name.name) or is_companion(name.name):
                    skipped.append(name.name)
                elif content := tar.extractfile(member):
                    found = True
                    yield FileLines(
                        path.joinpath(*name.relative_to(name.anchor).parts), encoding, content.read()
                    )
            # The tarfile module takes the end of the bytes for the end of the archive.
            if tar.fileobj.tell() < tar.offset + tarfile.BLOCKSIZE:
                raise InputError(f"{path} is cut short: the archive has no end. Fetch it again.")
            while stream.read(1 << 20):
                limits.check_expansion(str(path), path.stat().st_size, stream.tell())
    except tarfile.TarError as error:
        raise InputError(
            f"{path} cannot be read as a tar archive ({quote(error)}). Fetch it again."
        ) from None
    except compression.FAULTS as error:
        raise compression.unreadable(str(path), error) from None
    if not found:
        raise InputError(
            f"{path} holds no text table of expression, only {examples(skipped)}. Process raw files with "
            "their platform's software first, or give the series matrix."
        )
    notes += listed("skipped_files", skipped, "files in the archive that are not tables of a sample skipped")
