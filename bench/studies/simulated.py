"""The paper's simulation studies, and the coverage of intervals."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import fastcal
from bench.markdown import print_table
from fastcal.experiments.simulation import SETTINGS

_PATTERNS = ("xyz", "yz", "z", "xy", "xz", "y", "x")


def measure(random: np.random.Generator, truth: np.ndarray, setting: int) -> np.ndarray:
    intercept, slope, variance = np.array(SETTINGS[setting])[:, :, None, None]
    return intercept + slope * truth + np.sqrt(variance) * random.normal(size=(3, *truth.shape))


def predict(
    random: np.random.Generator, setting: int, anchors: int, truth: np.ndarray, pattern: str
) -> tuple[np.ndarray, np.ndarray]:
    """Errors and standard errors for test genes (repeats, genes) beside a fixed set of anchors."""
    training = np.tile(np.random.default_rng(0).normal(0, 5, 300)[:anchors], (len(truth), 1))
    values = measure(random, np.hstack([training, truth]), setting)
    values[[name not in pattern for name in "xyz"], :, anchors:] = np.nan
    if pattern != "xyz":
        found = fastcal.calibrate_arrays(values)
        return found.level[:, anchors:] - truth, found.se[:, anchors:]
    # A gene on all three platforms is always an anchor, so each is added to a fit of its own.
    columns = [
        fastcal.calibrate_arrays(values[:, :, [*range(anchors - 1), anchors + gene]])
        for gene in range(truth.shape[1])
    ]
    level, se = np.array([(found.level[:, -1], found.se[:, -1]) for found in columns]).transpose(1, 2, 0)
    return level - truth, se


def parameters(random: np.random.Generator) -> Iterator[list[object]]:
    for setting in SETTINGS:
        fit = fastcal.fit_arrays(measure(random, np.tile(random.normal(0, 5, 300), (2000, 1)), setting))
        for name, true in zip(("intercept", "slope", "variance"), SETTINGS[setting], strict=True):
            own = slice(name != "variance", None)
            found, se = getattr(fit, name)[:, own], getattr(fit, f"{name}_se")[:, own]
            columns = np.array(true[own]), found.mean(axis=0), found.std(axis=0), se.mean(axis=0)
            yield [setting, name, *(", ".join(f"{value:.3f}" for value in column) for column in columns)]


def variance_curves(random: np.random.Generator) -> Iterator[list[object]]:
    truth = np.tile([0.0, 5, 10], (20_000, 1))
    for pattern in _PATTERNS[:3]:
        for anchors in 20, 50, 300:
            errors, se = predict(random, 1, anchors, truth, pattern)
            pairs = zip(np.nanvar(errors, axis=0), np.nanmean(se**2, axis=0), strict=True)
            yield [pattern, anchors, *(f"{seen:.3f} ({said:.3f})" for seen, said in pairs)]


def squared_errors(random: np.random.Generator) -> Iterator[list[object]]:
    truth = np.tile(random.normal(0, 5, 1000), (200, 1))
    for setting, (_, _, variances) in SETTINGS.items():
        for anchors in 20, 100, 300:
            found = (
                np.nanmean(predict(random, setting, anchors, truth, pattern)[0] ** 2)
                for pattern in _PATTERNS[:3]
            )
            yield [setting, anchors, *found, float(variances[0])]


def coverage(random: np.random.Generator) -> Iterator[list[object]]:
    for anchors in 150, 20:
        for setting in SETTINGS:
            shares = []
            for pattern in _PATTERNS:
                errors, se = predict(
                    random,
                    setting,
                    anchors,
                    random.normal(0, 5, (20_000, 2 if pattern == "xyz" else 20)),
                    pattern,
                )
                shares.append((np.abs(errors) <= 1.96 * se).mean())
            yield [anchors, setting, *shares]


def fit_ranges(random: np.random.Generator) -> Iterator[list[object]]:
    truth = random.normal(0, 5, (500, 2000))
    values = measure(random, truth, 1)
    values[0, :, 1000:] = np.nan
    for fit_range in None, (-6, 4), (-2, 4):
        found = fastcal.calibrate_arrays(values, fit_range=fit_range)
        yield [
            fit_range or "none",
            found.fit.slope[:, 2].mean(),
            (np.abs(found.level - truth) <= 1.96 * found.se)[:, 1000:].mean(),
        ]


def true_positive_rates(random: np.random.Generator, spread: float, rnaseq_variance: float) -> list[float]:
    """At a false positive rate of 0.05, with all platforms and with RNA-Seq alone."""
    change, changed = np.zeros(5000), random.choice(5000, 500, replace=False)
    change[changed] = random.uniform(0.5, 2, 500) * random.choice([-1, 1], 500)
    truth, lengths = (
        random.normal(0, spread, 5000) + np.outer([0, 1], change),
        np.exp(random.normal(7.5, 0.7, 5000)),
    )
    amounts = lengths * 2 ** (truth + random.normal(0, np.sqrt(rnaseq_variance), truth.shape))
    counts = random.multinomial(5_000_000, amounts / amounts.sum(axis=1, keepdims=True))
    (qpcr, microarray, _), genes = (
        measure(random, truth, 1),
        pl.Series("gene", [f"g{place:04}" for place in range(5000)]),
    )

    def table(values: np.ndarray) -> pl.DataFrame:
        return pl.DataFrame({"gene": genes, "first": values[0], "second": values[1]})

    rnaseq = fastcal.Platform(
        table(counts), scale="counts", lengths=pl.DataFrame({"gene": genes, "length": lengths})
    )
    result = fastcal.calibrate(
        {"qpcr": table(qpcr).head(500), "microarray": table(microarray).head(3000), "rnaseq": rnaseq}
    )
    p_values = (
        result.compare("first", "second", platform=platform)["p_value"].fill_null(1).to_numpy()
        for platform in (None, "rnaseq")
    )
    return [(p_value[changed] < np.quantile(p_value[change == 0], 0.05)).mean() for p_value in p_values]


def roc(random: np.random.Generator) -> Iterator[list[object]]:
    for spread, variance in (5, 1), (5, 0), (2.5, 1), (2.5, 0.25), (2.5, 0):
        yield [
            f"{spread:g}",
            f"{variance:g}",
            *np.mean([true_positive_rates(random, spread, variance) for _ in range(20)], axis=0),
        ]


def run() -> None:
    random = np.random.default_rng(2014)
    print_table(
        "Table 1: 2,000 fits of 300 anchors",
        ["Setting", "Term", "True", "Mean estimate", "Spread", "Mean standard error"],
        parameters(random),
    )
    print_table(
        "Figure 1: variance of a level, observed (and as stated)",
        ["Platforms", "Anchors", "At level 0", "At 5", "At 10"],
        variance_curves(random),
    )
    print_table(
        "Figure 2: mean squared error",
        ["Setting", "Anchors", *_PATTERNS[:3], "qPCR as measured"],
        squared_errors(random),
    )
    print_table("Coverage of 95% intervals", ["Anchors", "Setting", *_PATTERNS], coverage(random))
    print_table(
        "True positive rate at a false positive rate of 0.05",
        ["SD of levels", "RNA-Seq variance beyond counting", "Calibrated", "RNA-Seq alone"],
        roc(random),
    )
    print_table("A fit range", ["Range", "RNA-Seq slope, truly 1", "Coverage"], fit_ranges(random))
