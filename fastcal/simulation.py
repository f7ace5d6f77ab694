"""Simulated cohorts from the paper's model, made a block of genes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fastcal.batch import Floats, Integers
from fastcal.errors import InputError
from fastcal.store.export import gene_by_sample
from fastcal.threads import spans

PLATFORMS = ("qpcr", "microarray", "rnaseq")
# Table 1 of Sun, Kuczek and Zhu (2014): intercepts, slopes and error variances.
SETTINGS = {
    1: ((0, 9, 5), (1, 0.75, 1), (0.8, 1.2, 1)),
    2: ((0, 0.02, 0.2), (1, 0.9, 0.95), (0.5, 1, 0.75)),
    3: ((0, -5, 5), (1, 1.3, 1.2), (0.2, 1, 1.2)),
}
_LEVEL_SD = 5.0
_CHANGES = (0.5, 4.0)
_BLOCK_GENES = 50
_TABLE_CELLS = 16_000_000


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

    def __post_init__(self) -> None:
        bounds = {
            "genes": (1, np.inf),
            "samples": (1, np.inf),
            "seed": (0, np.inf),
            "setting": (1, len(SETTINGS)),
        }
        bounds |= dict.fromkeys(["qpcr_genes", "microarray_genes"], (1, self.genes))
        bounds |= dict.fromkeys(["missing", "changed", "gene_effects"], (0, 1)) | {"biological_sd": (0, 10)}
        for name, (low, high) in bounds.items():
            if not low <= getattr(self, name) <= high:
                allowed = f"{low} or more" if high == np.inf else f"between {low} and {high}"
                raise InputError(f"--{name.replace('_', '-')} must be {allowed}, not {getattr(self, name)}.")

    @cached_property
    def sample_names(self) -> list[str]:
        return [f"S{number}" for number in range(1, self.samples + 1)]

    @cached_property
    def treated(self) -> Integers:
        return np.arange(self.samples) % 2

    @cached_property
    def _gene_names(self) -> pa.Array:
        return pa.array(
            [f"G{number + 1:06}" for number in np.random.default_rng(self.seed).permutation(self.genes)]
        )

    def sheet(self) -> pa.Table:
        groups = [("control", "treated")[treated] for treated in self.treated]
        return pa.table({"column": self.sample_names, "sample": self.sample_names, "group": groups})

    def tables(self, name: str) -> Iterator[pa.Table]:
        """A platform's table or the `truth`, in pieces of bounded size, its rows in an order of its own."""
        stream = (*PLATFORMS, "truth").index(name)
        n_rows = (self.qpcr_genes, self.microarray_genes, self.genes, self.genes)[stream]
        blocks = spans(n_rows, _BLOCK_GENES)
        blocks = [
            blocks[place] for place in np.random.default_rng([self.seed, 1, stream]).permutation(len(blocks))
        ]
        for group in spans(len(blocks), max(_TABLE_CELLS // (self.samples * _BLOCK_GENES), 1)):
            rows = np.concatenate([np.arange(block.start, block.stop) for block in blocks[group]])
            values, start = np.empty((self.samples, len(rows))), 0
            for block in blocks[group]:
                size = block.stop - block.start
                values[:, start : start + size] = self._block(block.start, stream)[:, :size]
                start += size
            yield gene_by_sample(self._gene_names.take(rows), self.sample_names, values)
            del values

    def _block(self, first_gene: int, stream: int) -> Floats:
        shape = (self.samples, _BLOCK_GENES)
        random = np.random.default_rng([self.seed, 2, first_gene])
        base, size = random.normal(0, _LEVEL_SD, _BLOCK_GENES), random.uniform(*_CHANGES, _BLOCK_GENES)
        change = size * random.choice([-1, 1], _BLOCK_GENES) * (random.random(_BLOCK_GENES) < self.changed)
        level = base + self.treated[:, None] * change + self.biological_sd * random.standard_normal(shape)
        if stream == len(PLATFORMS):
            return np.asarray(level)
        intercept, slope, variance = (values[stream] for values in SETTINGS[self.setting])
        random = np.random.default_rng([self.seed, 3 + stream, first_gene])
        effect = np.sqrt(variance * self.gene_effects) * random.standard_normal(_BLOCK_GENES)
        values = (
            intercept
            + slope * level
            + effect
            + np.sqrt(variance * (1 - self.gene_effects)) * random.standard_normal(shape)
        )
        return np.where(random.random(shape) < self.missing, np.nan, values)
