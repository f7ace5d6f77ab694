"""Checking every stored byte of a result."""

from dataclasses import dataclass
from pathlib import Path

from fastcal.core.errors import ResultError, examples
from fastcal.core.files import fingerprint
from fastcal.core.folder import MEND, Folder
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map
from fastcal.store.manifest import Manifest, size_problem

# Enough to tell a spoilt file from a spoilt disk.
_FILES_NAMED = 20


@dataclass(frozen=True)
class Verification:
    """What `Result.verify` found in a result without damage.

    Attributes:
        n_files: The files that were read, the manifest among them.
        n_bytes: Their size, less the manifest's.
        unchecked: What could not be checked, and why. It is empty if every byte was.
        remarks: Files that lie among the result's parts and are none, and inputs that have moved or changed.
    """

    n_files: int
    n_bytes: int
    unchecked: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def verify(manifest: Manifest, folder: Folder | None, threads: int | None) -> Verification:
    if folder is None:
        return Verification(0, 0, ("This result is in memory, and has no files to check.",))

    def problem_of(name: str) -> str | None:
        if problem := size_problem(folder.path / name, manifest["files"][name]):
            return f"{name} {problem}"
        try:
            folder.check(name)
        except ResultError:
            return f"{name} {'has changed' if folder.checksums[name] else 'cannot be read'}"
        return None

    names = list(manifest["files"])
    problems = list(
        filter(None, track(ordered_map(problem_of, names, threads), "Verifying", len(names), "files"))
    )
    folder.require_unreplaced()
    if problems:
        more = f"; and so for {len(problems) - _FILES_NAMED:,} more" * (len(problems) > _FILES_NAMED)
        raise ResultError(f"{folder.path} is damaged: {'; '.join(problems[:_FILES_NAMED])}{more}. {MEND}")
    unchecked = (
        "This result is of format 1, which has no checksums. Each file has its recorded size and can be "
        "read, but whether a value in it or in the manifest has changed cannot be checked. Calibrate again "
        "for a result with checksums.",
    ) * (manifest["format_version"] == 1)
    remarks = _stray_files(names, folder.path) + _lost_inputs(manifest, folder.path)
    return Verification(len(names) + 1, sum(manifest["files"].values()), unchecked, remarks)


def _stray_files(names: list[str], folder: Path) -> tuple[str, ...]:
    """fastcal reads only what the manifest lists, but other programs take a folder's parts by a pattern."""
    own = {folder / name for name in names}
    found = {path for inner in {path.parent for path in own} - {folder} for path in inner.glob("[!.]*")}
    strays = [path.relative_to(folder).as_posix() for path in sorted(found - own) if path.is_file()]
    text = (
        f"{folder} also holds {examples(strays, _FILES_NAMED)}, which its manifest does not list. A query of "
        "all files in that folder would give wrong rows, so move them away."
    )
    return (text,) if strays else ()


def _lost_inputs(manifest: Manifest, folder: Path) -> tuple[str, ...]:
    remarks = []
    for entry in manifest["inputs"]:
        for file in () if entry["kept"] else entry["files"]:
            existing = [
                path for path in (Path(file["path"]), folder / file["relative_path"]) if path.is_file()
            ]
            if not any(fingerprint(path) == file["fingerprint"] for path in existing):
                remarks.append(
                    f"The measurements of {entry['platform']} are not kept in the result, and {file['path']} "
                    f"has {'changed' if existing else 'moved'}. What needs them will ask for the original."
                )
    return tuple(remarks)
