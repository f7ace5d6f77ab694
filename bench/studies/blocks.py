"""Repeated subjects, cages and meta-analysis. The studies named for peers need R."""

from pathlib import Path

import numpy as np
import polars as pl

import fastcal
from bench.studies import batch_peers as peers
from bench.studies.batches import NOMINAL, calibrated_breast, uneven_groups, warnings
from bench.studies.cohort_peers import without_sample_lines
from bench.studies.designs import ABOUT_NONE
from bench.studies.groups import low_p
from bench.studies.simulation import Simulation
from bench.studies.targets import Figures, Target, study
from fastcal.core.chunk import Floats

MIXED = "~ time + group + (1|subject)"


def visits(seed: int, n_genes: int = 4000, n_subjects: int = 24) -> tuple[Simulation, pl.DataFrame, Floats]:
    """Subjects in two groups, at three times. With the sheet, and their share of each gene's variance."""
    cohort = Simulation(seed, n_genes, x=3 * n_subjects // 2, y=3 * n_subjects // 2)
    subject, time = np.divmod(np.arange(3 * n_subjects), 3)
    share = cohort.random.uniform(0.1, 0.9, (n_genes, 1))
    own = cohort.spread * cohort.random.normal(size=(n_genes, n_subjects))
    cohort.change = np.sqrt(share) * own[:, subject] + np.sqrt(1 - share) * cohort.change
    columns = {"subject": [f"P{own}" for own in subject], "time": [f"T{own}" for own in time]}
    return cohort, pl.DataFrame({"sample": cohort.samples, **columns}), share.ravel()


def on_two_platforms(cohort: Simulation, **options: object) -> fastcal.Result:
    """With little noise, so that the levels keep the variances that were drawn."""
    cohort.measure("rnaseq", noise=0.1)
    cohort.measure("array", slope=0.75, noise=0.1)
    return cohort.calibrate(**options)


@study(low_p=NOMINAL, low_p_over_70=Target(high=0.085), over_fixed_subjects=Target(low=0.95))
def subjects(seed: int) -> Figures:
    """The groups do not differ. A tenth of the genes change by 0.4 at the last time."""
    cohort, sheet, share = visits(seed)
    changed = cohort.some_genes(0.1)
    cohort.change[:, 2::3] += 0.4 * (changed * cohort.random.choice([-1, 1], len(changed)))[:, None]
    result, figures = on_two_platforms(cohort), {}
    for case, own in ("all visits", sheet), ("a fifth missed", sheet.sample(fraction=0.8, seed=seed)):
        between, random, fixed, ignored = (
            result.regress(design, term=term, samples=own).sort("gene")
            for design, term in (
                (MIXED, "group"),
                (MIXED, "time"),
                ("~ subject + time", "time"),
                ("~ time + group", "group"),
            )
        )
        power = [table["significant"].filter(changed).mean() for table in (random, fixed)]
        figures |= {
            f"low_p, {case}": low_p(between),
            f"low_p_over_70, {case}": low_p(between.filter(share > 0.7)),
            f"low_p_without_subjects, {case}": low_p(ignored),
            f"low_p, time, {case}": low_p(random.filter(~changed)),
            f"power, {case}": power[0],
            f"over_fixed_subjects, {case}": power[0] / power[1],
        }
    return figures


@study(low_p=NOMINAL)
def noisy_subjects(seed: int) -> Figures:
    """4 subjects vary twice as much as the 20 that they are compared with."""
    cohort, sheet, _ = visits(seed, 2000)
    is_few = np.arange(72) < 12
    cohort.change[:, is_few] *= 2
    table = on_two_platforms(cohort).regress(
        "~ time + few + (1|subject)", samples=sheet.with_columns(few=is_few)
    )
    return {"low_p": low_p(table)}


@study()
def subjects_peers(seed: int) -> Figures:
    """limma, with one correlation for all genes from `duplicateCorrelation`."""
    cohort, sheet, share = visits(seed)
    cohort.measure("rnaseq", noise=0.1)
    blocks = sheet.select(sample="subject", batch="time", group=pl.Series(cohort.groups))
    p = peers.p_values("limma in one step", without_sample_lines(cohort.values["rnaseq"]), blocks).ravel()
    return {"low_p": np.mean(p < 0.05), "low_p_over_70": np.mean(p[share > 0.7] < 0.05)}


@study(low_p=NOMINAL, false_calls=ABOUT_NONE)
def blocks_on_plates(seed: int) -> Figures:
    """Each group has a plate of its own, with three controls. Three studies have a part of both plates."""
    cohort, sheet, _ = visits(seed, 2000, 26)
    # One sample of each of the last subjects is a control, and the others are left out.
    first, second, controls = range(36), range(39, 75), [36, 75, 77]
    plates = np.repeat(["first", "second"], 39)
    cohort.measure("array", [*first, *controls, *second, *controls], batches=plates, batch_sd=0.3)
    sheet = sheet[[*first, *second]].with_columns(study=pl.int_range(72) // 3 % 3)
    figures = {}
    for case, options in ("by controls", {}), ("with alike", {"alike": "~ 1"}):
        result = cohort.calibrate(batch="batch", **options)
        for test, meta in ("subjects", None), ("subjects and studies", "study"):
            table = cohort.compare(result, design=MIXED, samples=sheet, meta=meta)
            figures[f"low_p, {test}, {case}"] = low_p(table)
            figures[f"false_calls, {test}, {case}"] = table["significant"].sum()
    return figures


@study(warned_of_cages=Target(1, 1), warned_by_chance=Target(high=0.05))
def cages(seed: int) -> Figures:
    """8 cages of 4 mice, with a tenth of the variance; and 40 random columns nested in the groups.

    Half of each gene's variance is from three factors, so that the genes are far from independent.
    """
    figures, cage = {}, np.arange(32) // 4
    for name, share, draws in ("warned_of_cages", 0.1, 1), ("warned_by_chance", 0, 40):
        cohort = Simulation(seed, 1000, x=16, y=16)
        normal = cohort.random.normal
        cohort.change += (
            cohort.spread * (normal(size=(1000, 3)) @ normal(size=(3, 32))) / np.sqrt(3) * (share == 0)
        )
        cohort.change += cohort.spread * np.sqrt(share / (1 - share)) * normal(size=(1000, 8))[:, cage]
        result, warned = on_two_platforms(cohort), []
        for draw in range(draws):
            own = cohort.random.permuted(cage.reshape(2, 16), axis=1).ravel() if draw else cage
            with warnings() as records:
                cohort.compare(result, samples=pl.DataFrame({"sample": cohort.samples, "cage": own}))
            warned.append(any("(1|cage)" in record.getMessage() for record in records))
        figures[name] = np.mean(warned)
    return figures


def four_studies(seed: int, n_genes: int, n_common: int, n_alone: int) -> tuple[Simulation, pl.DataFrame]:
    """Of 20 and 20 samples each. The first genes change by 1 in all, and the next by 2 in one."""
    cohort = Simulation(seed, n_genes, x=80, y=80)
    place, gene = np.arange(160) % 4, np.arange(n_genes)[:, None]
    size = np.select([gene < n_common, gene < n_common + n_alone], [1, 2 * (place == gene // 2 % 4)])
    cohort.change += size * (-1) ** gene * (cohort.groups == "x")
    cohort.change += cohort.random.normal(0, 0.3, (n_genes, 4))[:, place]
    return cohort, pl.DataFrame({"sample": cohort.samples, "study": np.array(list("ABCD"))[place]})


@study(
    common_called=Target(low=0.9), alone_called=Target(high=0.2), alone_marked=Target(low=0.85), low_p=NOMINAL
)
def meta_analysis(seed: int) -> Figures:
    figures = {}
    for n_alone in 200, 20:
        cohort, sheet = four_studies(seed, 4000, 200, n_alone)
        result, case = on_two_platforms(cohort), f"{n_alone} in one study"
        table = cohort.compare(result, samples=sheet, meta="study")
        alone, adjusted = table.slice(200, n_alone), cohort.compare(result, samples=sheet, adjust=["study"])
        figures |= {
            f"common_called, {case}": table["significant"][:200].mean(),
            f"alone_called, {case}": alone["significant"].mean(),
            f"alone_called_when_only_adjusted, {case}": adjusted["significant"].slice(200, n_alone).mean(),
            f"alone_marked, {case}": (alone["heterogeneity_p"] < 0.01).mean(),
            f"low_p, {case}": low_p(table.slice(200 + n_alone)),
        }
    return figures


@study(low_p=NOMINAL)
def breast_meta(seed: int, data: Path) -> Figures:
    """Three real studies on three platforms: ER on their common genes, and random groups.

    Real genes are correlated, so the share of low p-values differs much between draws, and many are needed.
    """
    result, sheet, common = calibrated_breast(data)
    by_er = result.compare("positive", "negative", by="er", meta="study").filter(pl.col("gene").is_in(common))
    draws = uneven_groups(sheet, seed, 100)
    nulls = pl.concat(result.compare("x", "y", by="group", samples=own, meta="study") for own in draws)
    return {
        "er_calls": by_er["significant"].sum(),
        "er_marked": (by_er["heterogeneity_p"] < 0.01).sum(),
        "low_p": low_p(nulls),
        "marked_by_chance": (nulls["heterogeneity_p"] < 0.01).mean(),
    }


STUDIES = (subjects, noisy_subjects, subjects_peers, blocks_on_plates, cages, meta_analysis, breast_meta)
