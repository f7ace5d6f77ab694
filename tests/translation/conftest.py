"""A cohort whose genes move together, on two platforms that each have their own errors."""

from dataclasses import dataclass

import numpy as np
import pytest

import fastcal
from tests.cohorts import frame


@dataclass
class Pair:
    """(samples, genes) on both platforms. The array's errors are shared between genes too."""

    rnaseq: np.ndarray
    array: np.ndarray

    @property
    def genes(self):
        return [f"g{gene:05}" for gene in range(self.rnaseq.shape[1])]

    def table(self, platform, samples):
        return frame(getattr(self, platform)[samples], [f"s{sample}" for sample in samples])

    def calibrate(self, n_bridge=40, **options):
        """Samples up to 100 are on RNA-Seq, and the rest on the array, which has the bridge too."""
        on_array = [*range(n_bridge), *range(100, len(self.array))]
        tables = {"rnaseq": self.table("rnaseq", range(100)), "array": self.table("array", on_array)}
        return fastcal.calibrate(tables, model="cohort", reference="rnaseq", **options)


def make_pair(seed=0, n_samples=200, n_genes=150):
    random, shape = np.random.default_rng(seed), (n_samples, n_genes)

    def together(n_factors, size):
        return random.normal(size=(n_samples, n_factors)) @ random.normal(0, size, (n_factors, n_genes))

    baseline, change = random.normal(8, 2, n_genes), together(3, 0.4) + random.normal(0, 0.5, shape)
    offset, slope = random.normal(0, 0.7, n_genes), random.lognormal(-0.3, 0.2, n_genes)
    array = 0.7 * baseline + offset + slope * change + together(1, 0.15) + random.normal(0, 0.2, shape)
    shared_error = random.normal(0, 0.1, (n_samples, 1))
    return Pair(baseline + change + shared_error + random.normal(0, 0.15, shape), array)


def values_of(table, samples=range(100, 200)):
    return table.select(f"s{sample}" for sample in samples).to_numpy().T


def rmse(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def coverage(found, se, truth):
    return np.mean(np.abs(found - truth) <= 1.96 * se)


@pytest.fixture
def pair():
    return make_pair()


@pytest.fixture(scope="session")
def result():
    """Of that pair, with a bridge of 40."""
    return make_pair().calibrate()
