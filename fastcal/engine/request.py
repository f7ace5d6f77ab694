"""What a call of `calibrate` asks for."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.dataset.defaults import is_set
from fastcal.dataset.platform import Platform
from fastcal.engine.analysis import Analysis
from fastcal.readers.kinds import Source
from fastcal.store.schemas import Precision


@dataclass(frozen=True, kw_only=True)
class Request:
    """See `fastcal.calibrate`. `defaults` are its options that are handed on to platforms.

    `alike_terms` gives the matrix of the formula `alike`, for the samples and the sheet's columns.
    """

    platforms: Mapping[str, Platform]
    samples: Source | None
    sample_column: str | None = None
    reference: str | None
    defaults: dict[str, Any]
    fit_range: tuple[float, float] | None
    model: str
    labs: bool
    shared_errors: Sequence[Sequence[str]]
    covariates: Source | None
    variance_ratio: float | None
    ratio_from: Analysis | None
    pool: bool
    using: Analysis | None
    chunk_size: int | None
    precision: Precision = "double"
    normalise: str = "auto"
    batch: str | None = None
    alike: str | None = None
    alike_terms: Callable[[Sequence[str], Mapping[str, list[str | None]]], Floats] | None = None

    @property
    def sources(self) -> list[object]:
        """All that the call reads. Of another result that is its folder."""
        results = [analysis.stored.folder for analysis in (self.using, self.ratio_from) if analysis]
        return [*self.platforms.values(), self.samples, self.defaults["lengths"], self.covariates, *results]

    @property
    def reference_name(self) -> str:
        if self.using:
            return self.using.reference
        return self.reference or (next(iter(self.platforms)) if len(self.platforms) == 1 else "qpcr")

    @property
    def model_name(self) -> str:
        """A stored calibration brings its own model."""
        return self.using.design.model if self.using else self.model

    @property
    def relative(self) -> tuple[str, ...]:
        return tuple(name for name, platform in self.platforms.items() if platform.relative)

    def recorded(self) -> dict[str, Any]:
        """The call, for the manifest's readers."""
        options = {field.name: getattr(self, field.name) for field in fields(self)} | self.defaults
        del options["platforms"], options["defaults"], options["alike_terms"]
        options["batch_size"] = options.pop("chunk_size")
        platforms = {name: _settings(platform) for name, platform in self.platforms.items()}
        return {name: _as_json(value) for name, value in options.items()} | {"platforms": platforms}


def _settings(platform: Platform) -> dict[str, object]:
    values = {field.name: getattr(platform, field.name) for field in fields(platform)}
    return {name: _as_json(value) for name, value in values.items() if is_set(value)}


def _as_json(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, Analysis):
        return _as_json(value.stored.folder or "a result in memory")
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else "a table in memory"
