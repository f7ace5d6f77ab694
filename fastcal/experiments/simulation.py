"""Simulated cohorts, made a sample at a time: the paper's model, and genes that depart from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError
from fastcal.core.mentions import option

PLATFORMS = ("qpcr", "microarray", "rnaseq")


class Setting(NamedTuple):
    """The line and the error variance of each of the `PLATFORMS`."""

    intercepts: tuple[float, ...]
    slopes: tuple[float, ...]
    variances: tuple[float, ...]


# Table 1 of Sun, Kuczek and Zhu (2014).
SETTINGS = {
    1: Setting((0, 9, 5), (1, 0.75, 1), (0.8, 1.2, 1)),
    2: Setting((0, 0.02, 0.2), (1, 0.9, 0.95), (0.5, 1, 0.75)),
    3: Setting((0, -5, 5), (1, 1.3, 1.2), (0.2, 1, 1.2)),
}
# The paper draws its true levels from N(0, 25).
_LEVEL_SD = 5.0
# Sizes of a change in log2, from one that is hard to find to one that is obvious.
_CHANGES = (0.5, 4.0)
# Far beyond real data. A standard deviation is in log2, and a spread in natural logs of a factor.
_LARGEST_SD, _LARGEST_SPREAD = 10, 2
# Each has a random stream of its own, so that no option changes the numbers that another draws.
_GENE_NAMES, _ROW_ORDER, _LEVELS, _ERRORS, _BIOLOGY, _PROBES = range(6)


@dataclass(frozen=True)
class SimulatedTable:
    """`values` gives each sample's column in turn."""

    genes: pa.Array
    samples: list[str]
    values: Iterator[Floats]


@dataclass(frozen=True)
class _Probes:
    """How each gene on one platform departs from the platform's line and its error."""

    offset: Floats
    slope_factor: Floats
    noise_factor: Floats


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """See `fastcal.simulate`."""

    genes: int
    samples: int
    seed: int
    qpcr_genes: int
    microarray_genes: int
    setting: int
    missing: float
    changed: float
    gene_effects: float
    biological_sd: float
    offset_sd: float
    slope_spread: float
    noise_spread: float
    biological_spread: float
    bridge_samples: int | None

    def __post_init__(self) -> None:
        bounds = {
            "genes": (1, np.inf),
            "samples": (1, np.inf),
            "seed": (0, np.inf),
            "setting": (1, len(SETTINGS)),
        }
        bounds |= dict.fromkeys(["qpcr_genes", "microarray_genes"], (1, self.genes))
        bounds |= dict.fromkeys(["missing", "changed", "gene_effects"], (0, 1))
        bounds |= dict.fromkeys(["biological_sd", "offset_sd"], (0, _LARGEST_SD))
        bounds |= dict.fromkeys(["slope_spread", "noise_spread", "biological_spread"], (0, _LARGEST_SPREAD))
        if self.bridge_samples is not None:
            bounds["bridge_samples"] = (1, self.samples)
        for name, (low, high) in bounds.items():
            if not low <= getattr(self, name) <= high:
                allowed = f"{low} or more" if high == np.inf else f"between {low} and {high}"
                raise InputError(f"{option(name)} must be {allowed}, not {getattr(self, name)}.")

    @cached_property
    def sample_names(self) -> list[str]:
        return [f"S{number}" for number in range(1, self.samples + 1)]

    @cached_property
    def studies(self) -> list[str]:
        """For each sample, the one platform that measured it, or `bridge` if all did."""
        n_bridge = self.bridge_samples or self.samples
        n_array = (self.samples - n_bridge) // 2
        n_rnaseq = self.samples - n_bridge - n_array
        return ["bridge"] * n_bridge + ["microarray"] * n_array + ["rnaseq"] * n_rnaseq

    def sheet(self) -> pa.Table:
        groups = [("control", "treated")[sample % 2] for sample in range(self.samples)]
        columns = {"column": self.sample_names, "sample": self.sample_names, "group": groups}
        return pa.table(columns if self.bridge_samples is None else columns | {"study": self.studies})

    def table(self, name: str) -> SimulatedTable:
        """The table of a platform or of the `truth`, with the genes in an order of its own."""
        stream = (*PLATFORMS, "truth").index(name)
        n_rows = (self.qpcr_genes, self.microarray_genes, self.genes, self.genes)[stream]
        rows = self._random(_ROW_ORDER, stream).permutation(n_rows)
        numbers = self._random(_GENE_NAMES).permutation(self.genes)[rows]
        genes = pa.array([f"G{number + 1:06}" for number in numbers])
        if name == "truth":
            return SimulatedTable(genes, self.sample_names, (level[rows] for level in self._levels()))
        is_measured = [analysis in ("bridge", name) for analysis in self.studies]
        samples = list(compress(self.sample_names, is_measured))
        return SimulatedTable(genes, samples, compress(self._measured(stream, rows), is_measured))

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])

    def _baseline(self, random: np.random.Generator) -> Floats:
        return random.normal(0, _LEVEL_SD, self.genes)

    def _levels(self) -> Iterator[Floats]:
        random = self._random(_LEVELS)
        baseline = self._baseline(random)
        size = random.uniform(*_CHANGES, self.genes)
        sign = random.choice([-1, 1], self.genes)
        is_changed = random.random(self.genes) < self.changed
        change = size * sign * is_changed
        spread_factor = self._random(_BIOLOGY).lognormal(0, self.biological_spread, self.genes)
        for sample in range(self.samples):
            biology = spread_factor * random.normal(0, self.biological_sd, self.genes)
            is_treated = sample % 2
            yield baseline + is_treated * change + biology

    def _probes(self, stream: int, n_rows: int) -> _Probes:
        random = self._random(_PROBES, stream)
        # qPCR is the reference, whose slope defines the scale of the truth.
        slope_spread = 0 if PLATFORMS[stream] == "qpcr" else self.slope_spread
        return _Probes(
            offset=random.normal(0, self.offset_sd, n_rows),
            slope_factor=random.lognormal(0, slope_spread, n_rows),
            noise_factor=random.lognormal(0, self.noise_spread, n_rows),
        )

    def _measured(self, stream: int, rows: NDArray[np.int64]) -> Iterator[Floats]:
        intercept, slope, variance = (values[stream] for values in SETTINGS[self.setting])
        n_rows = len(rows)
        probes = self._probes(stream, n_rows)
        baseline = self._baseline(self._random(_LEVELS))[rows]
        random = self._random(_ERRORS, stream)
        offset = random.normal(intercept, np.sqrt(variance * self.gene_effects), n_rows) + probes.offset
        noise_sd = np.sqrt(variance * (1 - self.gene_effects))
        for levels in self._levels():
            level = levels[rows]
            # A gene's own slope acts on its departures from its baseline, so it adds no offset.
            seen = level + (probes.slope_factor - 1) * (level - baseline)
            values = offset + slope * seen + probes.noise_factor * random.normal(0, noise_sd, n_rows)
            yield np.where(random.random(n_rows) < self.missing, np.nan, values)
