"""Writes the third tutorial's simulated files into the current folder."""

from pathlib import Path

import numpy as np
import polars as pl

N_GENES, N_SEQUENCED, N_BRIDGE, N_ARCHIVED = 1000, 80, 30, 120

random = np.random.default_rng(1)
genes = np.array([f"GENE{number}" for number in range(1, N_GENES + 1)])
samples = np.array([f"tumour{number}" for number in range(1, N_SEQUENCED + N_ARCHIVED + 1)])

# Ten programmes of 100 genes each rise and fall together. The first is proliferation.
programmes = np.repeat(random.normal(0, 0.7, (10, len(samples))), N_GENES // 10, axis=0)
biology = programmes + random.normal(0, 0.4, programmes.shape)
baseline = random.normal(7, 2, (N_GENES, 1))


def measured(slope: float, noise: float) -> np.ndarray:
    """Each gene has its own offset and slope, and each sample an error that its genes share."""
    offset, own_slope = random.normal(0, 0.7, (N_GENES, 1)), random.lognormal(0, 0.2, (N_GENES, 1))
    errors = random.normal(0, noise, biology.shape) + random.normal(0, 0.1, len(samples))
    return (offset + slope * (baseline + own_slope * biology) + errors).round(3)


def write(name: str, values: np.ndarray, rows: np.ndarray, columns: slice) -> None:
    table = pl.DataFrame(values[rows, columns], samples[columns].tolist(), orient="row")
    table.insert_column(0, pl.Series("gene", genes[rows])).write_csv(name)


rnaseq, array, rows = measured(1, 0.2), measured(0.7, 0.25), np.arange(N_GENES)
write("rnaseq.csv", rnaseq, rows, slice(N_SEQUENCED))
# The array has no probe for every fifth gene.
write("array.csv", array, rows[rows % 5 > 0], slice(N_SEQUENCED - N_BRIDGE, -10))
write("next_array.csv", array, rows[rows % 5 > 0], slice(-10, None))
Path("signatures.gmt").write_text("\t".join(["proliferation", "from RNA-Seq", *genes[:25]]) + "\n")
