"""A thing to do next, as a sentence and as a call to paste."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from fastcal.core.mentions import option
from fastcal.engine.analysis import Analysis
from fastcal.report.wording import listing

# What a manifest records in place of a path.
_IN_MEMORY = ("a table in memory", "a result in memory")
# A manifest records these even where the user left them alone.
_DEFAULTS = {"model": "linear", "precision": "double", "normalise": "auto"}


@dataclass(frozen=True)
class Step:
    """Something to do, which makes the other findings out of date.

    reason: a sentence that says why, or all of the step if it changes no option.
    add, drop: the options to calibrate with, and without, next time.
    drop_platform: a platform to leave out.
    relative: platforms to declare as log ratios or z-scores.
    call: a whole call, where the step is not to calibrate again.
    cures: the kinds of finding that it answers.
    """

    reason: str
    add: Mapping[str, object] = field(default_factory=dict)
    drop: tuple[str, ...] = ()
    drop_platform: str | None = None
    relative: tuple[str, ...] = ()
    call: str | None = None
    cures: frozenset[str] = frozenset()

    @property
    def recalibrates(self) -> bool:
        return bool(self.add or self.drop or self.drop_platform or self.relative)

    def __str__(self) -> str:
        added = [option(name, value) for name, value in self.add.items()]
        added += [option("relative", True, platform=name) for name in self.relative]
        dropped = [*map(option, self.drop), *filter(None, [self.drop_platform])]
        changes = [f"with {listing(added)}"] * bool(added) + [f"without {listing(dropped)}"] * bool(dropped)
        return f"{self.reason} Calibrate again {', and '.join(changes)}." if changes else self.reason


def call_of(analysis: Analysis, step: Step) -> str | None:
    """The mention of the whole call, unless a table was given in memory and has no name."""
    if not step.recalibrates:
        return step.call
    options = analysis.stored.manifest["options"] | dict(step.add)
    platforms = {
        name: dict(own) for name, own in options.pop("platforms").items() if name != step.drop_platform
    }
    for name in step.relative:
        platforms[name]["relative"] = True
    options = {
        name: value for name, value in options.items() if _is_given(name, value) and name not in step.drop
    }
    if _is_in_memory([options, platforms]):
        return None
    if "fit_range" in options:
        options["fit_range"] = tuple(options["fit_range"])
    if analysis.stored.folder:
        options["out"] = unused_path(Path(f"{nearby(analysis.stored.folder)}-2"))
    listed = ", ".join(f"{name!r}: {_platform(settings)}" for name, settings in platforms.items())
    return _mention(f"fastcal.calibrate({{{listed}}}, {_arguments(options)})")


def method_call(analysis: Analysis, method: str, **arguments: object) -> str:
    """The mention of a call on this very result."""
    folder = analysis.stored.folder
    result = f"fastcal.load({nearby(folder)!r})" if folder else "result"
    return _mention(f"{result}.{method}({_arguments(arguments)})")


def nearby(path: Path) -> str:
    """From the working folder if it lies inside that, and never such that it reads as an option."""
    inside = path != Path.cwd() and path.is_relative_to(Path.cwd())
    short = os.path.relpath(path) if inside else str(path)
    return str(path) if short.startswith("-") else short


def unused_path(path: Path) -> str:
    """That path, or one like it, so that a pasted command is not refused for replacing a file."""
    others = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return str(next(other for other in others if not other.exists()) if path.exists() else path)


def _is_given(name: str, value: object) -> bool:
    return value is not False and value not in (None, [], _DEFAULTS.get(name))


def _is_in_memory(value: object) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    return any(map(_is_in_memory, value)) if isinstance(value, list) else value in _IN_MEMORY


def _platform(settings: dict[str, object]) -> str:
    table = repr(settings.pop("table"))
    return f"fastcal.Platform({table}, {_arguments(settings)})" if settings else table


def _arguments(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _mention(code: str) -> str:
    return "`" + code.replace("`", r"\x60") + "`"
