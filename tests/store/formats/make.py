"""Stores small results of the current format, from simulated data. Earlier formats stay as they are."""

from pathlib import Path

import numpy as np
import polars as pl

import fastcal
from fastcal.store.schemas import FORMAT_VERSION

folder = Path(__file__).with_name(f"v{FORMAT_VERSION}")
data = fastcal.simulate(genes=120, samples=4, qpcr_genes=90, microarray_genes=100, seed=1)
fastcal.calibrate(data.platforms, samples=data.samples, model="flexible", out=folder / "flexible")

counts = data.platforms["rnaseq"].with_columns(((pl.col(pl.Float64) + 8) * np.log(2)).exp().round())
fastcal.calibrate(
    data.platforms
    | {
        "qpcr": data.platforms["qpcr"].drop("S4"),
        "rnaseq": fastcal.Platform(counts, scale="counts", tmm=True),
    },
    samples=data.samples,
    covariates=counts.select("gene", gc=np.random.default_rng(1).random(120)),
    pool=True,
    batch_size=3,
    out=folder / "linear",
)

data = fastcal.simulate(genes=120, samples=12, qpcr_genes=60, microarray_genes=100, gene_effects=0.9, seed=1)
fastcal.calibrate(data.platforms, samples=data.samples, model="cohort", batch_size=8, out=folder / "cohort")

# The first two samples are run again, on the second of two plates.
table = data.platforms["rnaseq"]
noise = np.random.default_rng(1).normal(0, 0.3, (2, table.height))
table = table.with_columns(again1=table["S1"] + noise[0], again2=table["S2"] + noise[1])
sheet = pl.concat([data.samples, data.samples.head(2).with_columns(column=pl.Series(["again1", "again2"]))])
fastcal.calibrate(
    {"rnaseq": table},
    samples=sheet.with_columns(plate=pl.Series(list("aaabbbaaabbbbb"))),
    batch="plate",
    alike="~ group",
    out=folder / "batches",
)
