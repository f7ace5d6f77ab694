"""The files that a call reads, so that no output ever replaces one of them."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from fastcal.core.errors import InputError
from fastcal.core.files import refuse_input
from fastcal.dataset.platform import Platform
from fastcal.engine.analysis import Analysis
from fastcal.readers.sources import expand
from fastcal.store.directory import is_part_of_result
from fastcal.store.manifest import NAME, Manifest

_TABLES_OF_A_PLATFORM = ("table", "lengths", "mapping", "plate_layout")


def paths_of(*sources: object) -> Iterator[Path]:
    """The files behind arguments of any kind: paths, folders, globs, lists, platforms and results.

    A stored result gives its folder, and all that it was made from. A table in memory gives nothing.
    """
    for source in sources:
        if isinstance(source, Platform):
            yield from paths_of(*(getattr(source, name) for name in _TABLES_OF_A_PLATFORM))
        elif isinstance(source, Analysis):
            yield from _paths_of_result(source.stored.manifest, source.stored.folder)
            yield from paths_of(*source.moved.values())
        elif isinstance(source, list | tuple):
            yield from paths_of(*source)
        elif isinstance(source, str | os.PathLike):
            # What cannot be read is for its reader to explain.
            with suppress(InputError, OSError, ValueError):
                yield from [Path(source)] if (Path(source) / NAME).is_file() else expand(source)


def protect(out: Path, *sources: object) -> None:
    """Refuse an output that would replace a file of the `sources`, or become part of a result among them."""
    paths = list(paths_of(*sources))
    refuse_input(out, paths)
    for folder in paths:
        if is_part_of_result(out, folder):
            raise InputError(f"{out} would be part of the result itself, in {folder}. Choose another name.")


def protect_from_run(out: Path, paths: Iterable[Path]) -> None:
    """Refuse a run into `out` that would replace one of the `paths` that it reads."""
    if not (out / NAME).exists():
        return
    for path in paths:
        if is_part_of_result(path / NAME if path.is_dir() else path, out):
            raise InputError(
                f"{path} is one of the inputs, and would be replaced with the result in {out}. Choose "
                "another folder."
            )


def other_inputs(sources: Iterable[object], inputs: Iterable[Manifest], out: Path | None) -> list[Manifest]:
    """For the manifest, what its `inputs` do not list. A relative path follows a moved project."""
    listed = {file["path"] for entry in inputs for file in entry["files"]}
    return [
        {"path": str(path), "relative_path": _relative(path, out) if out else None}
        for path in dict.fromkeys(path.absolute() for path in paths_of(*sources))
        if str(path) not in listed
    ]


def _relative(path: Path, out: Path) -> str | None:
    try:
        return os.path.relpath(path.resolve(), out.resolve())
    except ValueError:  # Another drive on Windows.
        return None


def _paths_of_result(manifest: Manifest, folder: Path | None) -> Iterator[Path]:
    files = [file for entry in manifest["inputs"] for file in entry["files"]]
    for file in (*files, *manifest.get("other_inputs", ())):
        yield Path(file["path"])
        if folder and file["relative_path"]:
            yield folder / file["relative_path"]
    if folder:
        yield folder
    if folder and "other_inputs" not in manifest:
        # Format 1 has these paths only as they were typed, most likely here or beside the result.
        for typed in _typed_paths(manifest["options"]):
            yield from (Path(typed), folder.parent / typed)


def _typed_paths(options: Manifest) -> list[str]:
    platforms = options.get("platforms")
    settings = [options, *(platforms.values() if isinstance(platforms, dict) else ())]
    names = ("samples", "covariates", *_TABLES_OF_A_PLATFORM)
    values = [own.get(name) for own in settings if isinstance(own, dict) for name in names]
    return [value for value in values if isinstance(value, str)]
