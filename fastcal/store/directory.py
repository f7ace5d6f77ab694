"""The life of a result's directory: claimed, filled, and only then marked complete.

A fresh result is written in place. One that replaces a complete result is built in the work folder and
swapped in at the end. The work folder's `plan.json` is there for as long as a result is unfinished.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fastcal.core.errors import InputError, ResultError
from fastcal.core.files import reason
from fastcal.core.folder import Folder
from fastcal.store.lock import locked
from fastcal.store.manifest import NAME, WORK, Manifest, read_manifest, write_manifest
from fastcal.store.manifest_shape import OWN_FILES


@dataclass(frozen=True)
class Workplace:
    """`out` is where the result belongs, and `building` where its files are written."""

    out: Path
    building: Path

    @property
    def work(self) -> Path:
        return self.out / WORK

    @property
    def plan_path(self) -> Path:
        return self.work / "plan.json"

    @property
    def receipts(self) -> Path:
        return self.work / "batches"

    def earlier_plan(self) -> Manifest | None:
        return read_manifest(self.plan_path) if self.plan_path.exists() else None

    def start(self, plan: Manifest, *, keep_chunks: bool) -> Folder:
        """Begin a run, continuing an unfinished one or giving it up."""
        if not keep_chunks:
            self.abandon()
        write_manifest(plan, self.plan_path)
        self.receipts.mkdir(exist_ok=True)
        (self.building / "calibrated").mkdir(parents=True, exist_ok=True)
        for draft in own_drafts(self.building):
            draft.unlink()
        for left in self.receipts.glob("drafts-*"):
            shutil.rmtree(left, ignore_errors=True)
        return Folder(self.building)

    @contextmanager
    def drafts(self) -> Iterator[Path]:
        """A folder that one pass alone knows, and that goes with it.

        Workers write nowhere else, so one that outlives its run cannot touch a later result.
        """
        folder = self.receipts / f"drafts-{secrets.token_hex(8)}"
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def abandon(self) -> None:
        """Remove an unfinished run. A complete result is not touched."""
        shutil.rmtree(self.receipts, ignore_errors=True)
        if self.plan_path.exists():
            _remove(self.building, [*own_files(self.building), *own_drafts(self.building)])
        self.plan_path.unlink(missing_ok=True)

    def finish(self, manifest: Manifest, files: Folder) -> None:
        checksums = dict(sorted(files.checksums.items()))
        sizes = {name: (self.building / name).stat().st_size for name in checksums}
        write_manifest(manifest | {"files": sizes, "checksums": checksums}, self.building / NAME)
        _settle(self.out)


@contextmanager
def claim(out: Path, *, overwrite: bool, resume: bool) -> Iterator[Workplace]:
    """The sole right to write to `out`."""
    if overwrite and resume:
        raise InputError("`resume=True` and `overwrite=True` cannot be combined. Choose one.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for the result.")
    existed, work = out.exists(), out / WORK
    try:
        with locked(work):
            _settle(out)
            _check(out, overwrite=overwrite, resume=resume)
            yield Workplace(out, work / "replacement" if (out / NAME).exists() else out)
    except OSError as error:
        raise ResultError(
            f"{out} could not be written: {reason(error)}. Free some space or choose another place; "
            "`resume=True` continues an interrupted run."
        ) from error
    finally:
        for folder in (work, *([] if existed else [out])):
            with suppress(OSError):
                folder.rmdir()


def own_files(folder: Path) -> list[Path]:
    found = [*folder.glob("*.parquet"), *folder.glob("calibrated/*"), *folder.glob("inputs/**/*")]
    return sorted(path for path in found if OWN_FILES.fullmatch(path.relative_to(folder).as_posix()))


def is_part_of_result(path: Path, folder: Path) -> bool:
    """Whether a file at `path` would replace one of the result in `folder`, or be taken for one."""
    if not os.path.isfile(folder / NAME) or not path.resolve().is_relative_to(folder.resolve()):  # noqa: PTH113
        return False
    name = path.resolve().relative_to(folder.resolve()).as_posix().lower()
    return name == NAME or name.startswith(("calibrated/", f"{WORK}/")) or bool(OWN_FILES.fullmatch(name))


def own_drafts(folder: Path) -> list[Path]:
    pattern = "." + "[0-9a-f]" * 16 + ".tmp"
    return [*folder.glob(pattern), *folder.glob(f"inputs/**/{pattern}"), *folder.glob(f"{WORK}/{pattern}")]


def _check(out: Path, *, overwrite: bool, resume: bool) -> None:
    complete, unfinished = (out / NAME).exists(), (out / WORK / "plan.json").exists()
    listed = read_manifest(out / NAME)["files"] if complete else {}
    if complete or not unfinished:
        for path in own_files(out):
            if path.relative_to(out).as_posix() not in listed:
                raise InputError(
                    f"{path} was not written by fastcal, and is in the way. Move it, or choose another "
                    "folder."
                )
    if unfinished and not (resume or overwrite):
        raise InputError(
            f"{out} holds an unfinished result. Give `resume=True` to finish it, or `overwrite=True` to "
            "start again."
        )
    if complete and not (resume or overwrite):
        raise InputError(
            f"{out} already holds a result. Choose another folder, or give `overwrite=True` to replace it."
        )
    if not (complete or unfinished or overwrite) and any(path.name != WORK for path in out.iterdir()):
        raise InputError(
            f"{out} is not empty. Choose another folder, or give `overwrite=True` to write beside its files."
        )


def _settle(out: Path) -> None:
    """Carry a finished run's last steps through. Each can be repeated after a crash."""
    work = out / WORK
    replacement, retired = work / "replacement", work / "retired.json"
    if (replacement / NAME).exists():
        if (out / NAME).exists():
            (out / NAME).replace(retired)
        if retired.exists():
            _remove(out, own_files(out))
            retired.unlink()
        (out / "calibrated").mkdir(exist_ok=True)
        for path in own_files(replacement):
            target = out / path.relative_to(replacement)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        (replacement / NAME).replace(out / NAME)
    if (out / NAME).exists() and not own_files(replacement):
        for folder in (replacement, work / "batches"):
            shutil.rmtree(folder, ignore_errors=True)
        (work / "plan.json").unlink(missing_ok=True)


def _remove(folder: Path, files: list[Path]) -> None:
    for path in files:
        path.unlink()
    for emptied in (*folder.glob("inputs/*"), folder / "inputs", folder / "calibrated"):
        with suppress(OSError):
            emptied.rmdir()
    if folder.parent.name == WORK:
        shutil.rmtree(folder, ignore_errors=True)
