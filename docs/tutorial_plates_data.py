"""Writes the simulated files of the tutorial on plates into the current folder."""

import numpy as np
import polars as pl

N_GENES, N_PLATES, PER_PLATE, N_CONTROLS = 800, 7, 20, 3

random = np.random.default_rng(1)
genes = [f"GENE{number}" for number in range(1, N_GENES + 1)]
baseline = random.normal(8, 2, (N_GENES, 1))
spread, noise = random.lognormal(-0.6, 0.3, (N_GENES, 1)), random.lognormal(-1.4, 0.3, (N_GENES, 1))
change = np.zeros((N_GENES, 1))
change[::20] = random.choice([-1, 1], (N_GENES // 20, 1))
controls = baseline + spread * random.normal(size=(N_GENES, N_CONTROLS))

tables, sheets = [], []
for plate in range(1, N_PLATES + 1):
    # The cases were collected first, and so fill the first plates.
    group = "case" if plate <= 3 else "healthy"
    patients = baseline + (group == "case") * change + spread * random.normal(size=(N_GENES, PER_PLATE))
    truth = np.hstack([patients, controls])
    offset, loading = random.normal(0, 0.4, (N_GENES, 1)), random.normal(0, 0.3, truth.shape[1])
    values = truth + offset + loading + noise * random.normal(size=truth.shape)

    columns = [f"P{plate}_{well}" for well in range(1, truth.shape[1] + 1)]
    samples = [f"patient{(plate - 1) * PER_PLATE + well}" for well in range(1, PER_PLATE + 1)]
    samples += [f"control{number}" for number in range(1, N_CONTROLS + 1)]
    groups = [group] * PER_PLATE + ["control"] * N_CONTROLS
    tables.append(pl.DataFrame(values.round(3), columns, orient="row"))
    sheets.append(pl.DataFrame({"column": columns, "sample": samples, "plate": f"P{plate}", "group": groups}))

names = pl.DataFrame({"gene": genes})
for prefix, some in ("", slice(-1)), ("next_", slice(-1, None)):
    pl.concat([names, *tables[some]], how="horizontal").write_csv(f"{prefix}panel.csv")
    pl.concat(sheets[some]).write_csv(f"{prefix}samples.csv")
