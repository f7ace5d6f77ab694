"""Writes the simulated files of the tutorial on public studies into the current folder."""

import numpy as np
import polars as pl

N_GENES = 2000
# Each study's platform, its patients, and how many of them responded.
STUDIES = {"lyon": ("array", 40, 10), "oslo": ("array", 30, 15), "kobe": ("rnaseq", 40, 30)}

random = np.random.default_rng(1)
genes = [f"GENE{number}" for number in range(1, N_GENES + 1)]
baseline, spread = random.normal(0, 2, (N_GENES, 1)), random.lognormal(-0.6, 0.3, (N_GENES, 1))
change = np.zeros((N_GENES, 1))
change[::20] = random.choice([-1, 1], (N_GENES // 20, 1))
probes = {
    "array": (random.normal(8, 0.7, (N_GENES, 1)), 0.8),
    "rnaseq": (random.normal(6, 0.7, (N_GENES, 1)), 1),
}

tables, sheet = {name: {"gene": genes} for name in probes}, []
for study, (platform, size, n_responders) in STUDIES.items():
    responded = np.arange(size) < n_responders
    truth = baseline + change * responded + spread * random.normal(size=(N_GENES, size))
    if study == "kobe":
        truth[10::100] += 2 * responded
    intercept, slope = probes[platform]
    offset, loading = random.normal(0, 0.5, (N_GENES, 1)), random.normal(0, 0.4, size)
    values = intercept + slope * truth + offset + loading + random.normal(0, 0.25, truth.shape)
    for place in range(size):
        tables[platform][f"{study}{place + 1}"] = values[:, place].round(3)
        sheet.append((f"{study}{place + 1}", study, "yes" if responded[place] else "no"))

for name, table in tables.items():
    pl.DataFrame(table).write_csv(f"{name}.csv")
pl.DataFrame(sheet, ["sample", "study", "response"], orient="row").write_csv("samples.csv")
