"""Platforms that stop following the level at one end: a background floor, or saturation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.diagnostics.finding import LEAST_GENES, SURE, Finding
from fastcal.diagnostics.residuals import Residuals
from fastcal.models.interface import Check
from fastcal.store.stored import Stored

# A slope that falls by less biases the levels by less than their errors.
_FLAT = 0.7
# Where a bend is looked for, as quantiles towards its end: from the middle, and leaving 5% of genes beyond.
_KNOTS = np.linspace(0.5, 0.95, 10)
_ENDS: dict[Literal["floor", "curvature"], int] = {"floor": -1, "curvature": 1}


@dataclass(frozen=True, kw_only=True)
class Bend(Finding):
    """Beyond `level`, the channel `label` has `steepness` times its slope in the rest."""

    label: str
    level: float
    steepness: float


@dataclass(frozen=True, kw_only=True)
class ModelledFloor(Finding):
    """A floor that the model allows for, at the platform's own `reading`."""

    kind: str = "floor"
    reading: float


class _Hinge(NamedTuple):
    """A line that bends at `knot`. `z` tests the bend."""

    misfit: float
    knot: float
    steepness: float
    z: float


def bends(samples: Sequence[Residuals]) -> list[Bend]:
    """The bends that at least half of the samples have."""
    straight = [sample for sample in samples if sample.allows(Check.BENDS)]
    findings = []
    for place, channel in enumerate(straight[0].model.design.channels if straight else ()):
        for kind, sign in _ENDS.items():
            hinges = [hinge for sample in straight if (hinge := _flattening(sample, place, sign))]
            if 2 * len(hinges) >= len(straight):
                _, level, steepness, _ = np.median(hinges, axis=0).tolist()
                findings.append(
                    Bend(
                        kind=kind,
                        platform=channel.platform,
                        label=channel.label,
                        level=level,
                        steepness=max(steepness, 0),
                    )
                )
    return findings


def modelled_floors(stored: Stored) -> list[ModelledFloor]:
    floors = (
        pl.DataFrame(stored.table("parameters"))
        .drop_nulls("slope")
        .group_by("platform", maintain_order=True)
        .agg(pl.col("floor").median(), in_most=pl.col("floor").is_not_null().mean() >= 0.5)
    )
    return [
        ModelledFloor(platform=platform, reading=floor)
        for platform, floor, in_most in floors.rows()
        if in_most
    ]


def _flattening(sample: Residuals, channel: int, sign: int) -> _Hinge | None:
    """Under the model, a residual is independent of the gene's level."""
    level = sample.level[sample.complete]
    if len(level) < LEAST_GENES or channel not in sample.channels:
        return None
    reading = level + sample.residual[channel, sample.complete] / sample.slope(channel)
    best = min(_hinge(level, reading, knot, sign) for knot in sign * np.quantile(sign * level, _KNOTS))
    return best if best.steepness < _FLAT and best.z < -SURE else None


def _hinge(level: Floats, reading: Floats, knot: float, sign: int) -> _Hinge:
    beyond = sign * np.maximum(sign * (level - knot), 0)
    design = np.stack([np.ones_like(level), level, beyond])
    solver = np.linalg.pinv(design @ design.T) @ design
    coefficients = solver @ reading
    residual = reading - coefficients @ design
    _, slope, bend = coefficients
    # A sandwich error, since noise grows where a platform flattens.
    se = np.sqrt(((solver[2] * residual) ** 2).sum()) + 1e-12
    return _Hinge(float(residual @ residual), float(knot), float(1 + bend / slope), float(bend / se))
