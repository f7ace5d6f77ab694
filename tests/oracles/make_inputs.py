"""Writes the simulated inputs of the R oracles. Then `Rscript make_outputs.R` writes their answers."""

from pathlib import Path

import numpy as np
import polars as pl

random = np.random.default_rng(2014)


def write(name, columns):
    genes = [f"g{place:03}" for place in range(len(next(iter(columns.values()))))]
    table = pl.DataFrame({"gene": genes, **columns}).fill_nan(None)
    table.write_csv(Path(__file__).with_name(name), separator="\t", float_precision=4, null_value="NA")


def noise(sd):
    return random.normal(0, sd, 200)


length, gc = random.normal(11, 1, 200), random.uniform(0.3, 0.7, 200)
level = noise(3) + 0.5 * (length - 11)
array, reads = level + noise(0.8), level + noise(0.5)
platforms = {
    "x": level + noise(0.9),
    "y": 9 + 0.75 * level + noise(1.1),
    "z": 5 + level + noise(1),
    "u": -2 + 1.3 * level + noise(0.8),
    "v": 1 + 0.9 * level + noise(1.2),
    **{f"array{lab}": 8 + lab + (0.7 + 0.1 * lab) * array + noise(0.3 + 0.1 * lab) for lab in (1, 2, 3)},
    **{f"reads{lab}": 4 - lab + (1.2 - 0.1 * lab) * reads + noise(0.5) for lab in (1, 2)},
    "biased_y": 9 + 0.75 * level + 3 * gc + noise(1),
    "biased_z": -3 + level + 0.7 * length - gc + noise(0.9),
}
write("platforms.tsv", {**platforms, "length": length, "gc": gc})

treated = np.arange(14) % 2
samples = {"treated": treated, "batch": np.arange(14) // 5, "age": random.integers(30, 80, 14)}
write("design.tsv", samples)
levels = (
    8
    + random.normal(size=(14, 200)) / np.sqrt(random.chisquare(6, 200))
    + np.outer(treated, noise(1) * (noise(1) > 1))
)
levels += np.outer(samples["batch"], noise(0.3)) + np.outer(samples["age"], noise(0.01))
levels[random.random(levels.shape) < np.linspace(-0.5, 0.7, 200)] = np.nan
write("levels.tsv", {f"s{place}": row for place, row in enumerate(levels)})

means = np.exp(noise(2) + 3) * random.uniform(0.5, 2, (6, 1)) * np.where(random.random((6, 200)) < 0.1, 8, 1)
write("counts.tsv", {f"s{place}": row for place, row in enumerate(random.poisson(means))})

tissue, male, age = np.arange(18) % 3, np.arange(18) // 3 % 2, random.integers(30, 80, 18)
sheet = {"tissue": np.array(["brain", "gut", "liver"])[tissue], "sex": np.array(["f", "m"])[male], "age": age}
write("regression_sheet.tsv", sheet)
mean, weights = noise(2) + 6, random.uniform(0.2, 2, (18, 200))
sd = np.sqrt((0.1 + np.exp(-mean / 2) * 5) * 8 / random.chisquare(8, 200))
levels = mean + sd * random.normal(size=(18, 200)) + np.outer(age - 55, noise(0.01))
levels += np.outer(tissue == 1, noise(1) * (noise(1) > 1)) + np.outer(male * tissue, noise(0.2))
levels[random.random(levels.shape) < np.linspace(-0.3, 0.3, 200)] = np.nan
write("regression_levels.tsv", {f"s{place}": row for place, row in enumerate(levels)})
write("regression_weights.tsv", {f"s{place}": row for place, row in enumerate(weights)})

# 14 subjects at three times. Later genes lack more visits, and the first 10 lack none.
subject, time = np.divmod(np.arange(42), 3)
sheet = {"subject": subject, "time": time, "arm": subject % 2, "dose": random.uniform(0, 2, 42)}
write("subjects_sheet.tsv", sheet)
share = random.uniform(0.05, 0.9, 40)
levels = (random.normal(size=(14, 40)) * share**0.5)[subject] + random.normal(size=(42, 40)) * (
    1 - share
) ** 0.5
levels += 7 + np.outer(subject % 2, random.normal(0, 0.7, 40)) + np.outer(time, random.normal(0, 0.3, 40))
levels[random.random(levels.shape) < np.linspace(-0.1, 0.3, 40)] = np.nan
write("subjects_levels.tsv", {f"s{place}": row for place, row in enumerate(levels)})

se = random.lognormal(-1.5, 0.5, (5, 60))
change = random.normal(size=60) + se * random.normal(size=(5, 60))
change += random.normal(size=(5, 60)) * random.choice([0, 0.2, 1], 60)
change[1:][random.random((4, 60)) < np.linspace(-0.5, 0.8, 60)] = np.nan
tables = {"change": change, "se": np.where(np.isnan(change), np.nan, se)}
write("studies.tsv", {f"{name}{at}": row for name, own in tables.items() for at, row in enumerate(own)})
