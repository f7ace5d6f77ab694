"""Plates, lots and studies, joined by repeats or by `alike=`. The studies named for peers need R."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import combinations
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import false_discovery_control

import fastcal
from bench.studies import batch_peers as peers
from bench.studies.cohort import bridges
from bench.studies.cohort_data import Matrices, centred, less_lines
from bench.studies.cohort_peers import without_sample_lines
from bench.studies.designs import ABOUT_NONE
from bench.studies.groups import low_p
from bench.studies.public_data import Maqc, read_tsv
from bench.studies.simulation import Simulation, table_of
from bench.studies.targets import Figures, Target, study
from fastcal.core.chunk import Booleans, Floats

NOMINAL = Target(0.03, 0.07)
_YES, _NO = Target(1, 1), Target(0, 0)
_SHARES = {"expo": 0.2, "vdx": 0.5, "nki": 0.85}
# Real genes are correlated, so one draw of groups says little of the share of low p-values.
_DRAWS = 20


def _on_plates(seed: int, change: float = 0.0, controls: int = 3) -> tuple[Simulation, Booleans]:
    """8 plates of 24 samples and the same controls. The groups x and y have four plates each."""
    cohort = Simulation(seed, 2000, x=96, y=96, control=controls)
    changed = cohort.plant(cohort.some_genes(0.1), change, both_ways=True) != 0
    samples = [*range(192), *np.tile(cohort.members("control"), 8)]
    plate = [*np.arange(8).repeat(24), *np.arange(8).repeat(controls)]
    cohort.measure("array", samples, batches=[f"P{own}" for own in plate], batch_sd=0.3)
    return cohort, changed


def _called(p: Floats) -> Booleans:
    return false_discovery_control(p) < 0.05


@study(over_controls=Target(high=0.97), alike_over_best_peer=Target(high=1))
def plates(seed: int) -> Figures:
    return _errors_on_plates(_on_plates(seed)[0])


@study(over_controls=Target(high=0.97), low_p=Target(0.02, 0.07), power=Target(low=0.7))
def one_control(seed: int) -> Figures:
    """The groups share no plate, and a tenth of the genes change by 1."""
    cohort, changed = _on_plates(seed, 1.0, controls=1)
    table = cohort.compare(cohort.calibrate(batch="batch"))
    return _errors_on_plates(_on_plates(seed, controls=1)[0]) | {
        "low_p": low_p(table.filter(~changed)),
        "power": table["significant"].filter(changed).mean(),
    }


def _errors_on_plates(cohort: Simulation) -> Figures:
    """The RMSE from the truth, less each gene's mean and each sample's line."""
    values, sheet = cohort.values["array"], cohort.sheets["array"]
    levels = {
        "controls' means": peers.controls_means(values, sheet),
        "centring": peers.centring(values, sheet),
        "fastcal": cohort.matrix(cohort.calibrate(batch="batch").levels()),
        "fastcal with alike": cohort.matrix(cohort.calibrate(batch="batch", alike="~ 1").levels()),
    }
    errors = (centred(own[:, :192] - cohort.truth[:, :192]) for own in levels.values())
    rmse = [np.sqrt(np.mean(less_lines(error, cohort.baseline.ravel()) ** 2)) for error in errors]
    controls, centring, ours, alike = rmse
    return {f"rmse, {name}": own for name, own in zip(levels, rmse, strict=True)} | {
        "over_controls": ours / controls,
        "alike_over_best_peer": alike / min(controls, centring),
    }


@study(low_p=NOMINAL, false_calls=ABOUT_NONE)
def separate_plates(seed: int) -> Figures:
    """The groups share no plate. For the power, a tenth of the genes change by 0.5."""
    figures = {}
    for case, options in ("by controls", {}), ("with alike", {"alike": "~ 1"}):
        (null, _), (planted, changed) = _on_plates(seed), _on_plates(seed, 0.5)
        table, found = (own.compare(own.calibrate(batch="batch", **options)) for own in (null, planted))
        figures |= {
            f"low_p, {case}": low_p(table),
            f"false_calls, {case}": table["significant"].sum(),
            f"power, {case}": found["significant"].filter(changed).mean(),
        }
    return figures


@study()
def separate_plates_peers(seed: int) -> Figures:
    figures, (null, _), (planted, changed) = {}, _on_plates(seed), _on_plates(seed, 0.5)
    for test in peers.TESTS:
        p, found = (
            peers.p_values(test, without_sample_lines(own.values["array"]), own.sheets["array"]).ravel()
            for own in (null, planted)
        )
        figures |= {
            f"low_p, {test}": np.mean(p < 0.05),
            f"false_calls, {test}": int(_called(p).sum()),
            f"power, {test}": _called(found)[changed].mean(),
        }
    return figures


def _sites(data: Path, controls: str) -> tuple[pl.DataFrame, pl.DataFrame, list[tuple[str, str]]]:
    """Agilent's table, its sheet, and the pairs of groups that are one RNA at two sites.

    A control is one sample at all sites. Every other array is a sample of its own.
    """
    maqc, is_control = Maqc(data / "maqc"), pl.col("sample").is_in(list(controls))
    sheet = maqc.sheet().filter(file="agilent.tsv.gz")
    sheet = sheet.select(
        "column",
        "scale",
        sample=pl.when(is_control).then("sample").otherwise("column"),
        group=pl.when(is_control).then("sample").otherwise(pl.format("{}{}", "sample", "site")),
        batch=pl.format("site{}", "site"),
    )
    others = [rna for rna in "ABCD" if rna not in controls]
    pairs = [(rna + first, rna + second) for rna in others for first, second in combinations("123", 2)]
    return maqc.table("agilent").select("gene", *sheet["column"]), sheet, pairs


def _range_of_low_p(shares: Sequence[float], case: str) -> Figures:
    return {f"{summary.__name__}_low_p, {case}": summary(shares) for summary in (np.mean, np.min, np.max)}


@contextmanager
def warnings() -> Iterator[list[logging.LogRecord]]:
    log, handler = logging.getLogger("fastcal"), BufferingHandler(capacity=10_000)
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        log.removeHandler(handler)


@study(warns_with_one=_YES, warns_with_two=_NO)
def maqc_sites(data: Path) -> Figures:
    """Agilent's three sites, joined by one RNA or by two. No other RNA truly differs between sites."""
    figures = {}
    for count, controls in ("one", "A"), ("two", "AB"):
        table, sheet, pairs = _sites(data, controls)
        result = fastcal.calibrate({"agilent": table}, samples=sheet, batch="batch")
        with warnings() as warned:
            shares = [low_p(result.compare(*pair, by="group")) for pair in pairs]
        figures |= _range_of_low_p(shares, f"joined by {count}")
        figures[f"warns_with_{count}"] = int(any("control" in record.getMessage() for record in warned))
    return figures


@study()
def maqc_sites_peers(data: Path) -> Figures:
    figures = {}
    for count, controls in ("one", "A"), ("two", "AB"):
        table, sheet, pairs = _sites(data, controls)
        for test in peers.TESTS:
            p = peers.p_values(test, table.drop("gene").to_numpy(), sheet, pairs)
            figures |= _range_of_low_p((p < 0.05).mean(axis=0), f"joined by {count}, {test}")
    return figures


def _hodgkin(folder: Path) -> Matrices:
    """The first two lots, in log2 less the mean of the housekeeping genes."""
    counts, sheet = read_tsv(folder / "counts.tsv.gz"), read_tsv(folder / "samples.tsv").sort("sample")
    is_housekeeping = counts["gene"].is_in((folder / "housekeeping.txt").read_text().split()).to_numpy()
    lots = {}
    for lot in "HL1", "HL2":
        logs = np.log2(counts.select(*sheet.filter(lot=lot)["column"]).to_numpy() + 0.5)
        lots[lot] = logs - logs[is_housekeeping].mean(axis=0)
    return Matrices(counts["gene"].to_list(), sheet["sample"].unique(maintain_order=True).to_list(), lots)


def _joined_lots(method: str, lots: Matrices) -> Floats:
    """(genes, samples). A peer gives a repeated sample its value in the first lot."""
    runs = pl.DataFrame({"batch": list(lots.values)}).join(
        pl.DataFrame({"sample": lots.samples}), how="cross", maintain_order="left_right"
    )
    values = np.hstack(list(lots.values.values()))
    was_run = ~np.isnan(values).all(axis=0)
    values, sheet = (
        values[:, was_run],
        runs.filter(was_run).with_columns(column=pl.format("{}_{}", "batch", "sample")),
    )
    if method.startswith("fastcal"):
        table = fastcal.Platform(table_of(values, lots.genes, sheet["column"]), scale="log2")
        options = {"alike": "~ 1"} if method.endswith("alike") else {}
        return lots.matrix(
            fastcal.calibrate({"nanostring": table}, samples=sheet, batch="batch", **options).levels()
        )
    correct = {"centring": peers.centring, "ratio to the controls": peers.controls_means}.get(method)
    corrected = correct(values, sheet) if correct else values
    return corrected[:, [sheet["sample"].index_of(sample) for sample in lots.samples]]


@study(over_controls=Target(high=1))
def hodgkin_lots(seed: int, data: Path) -> Figures:
    """Two NanoString lots share 3 samples, or one. The RMSE is that of `bridges`, over ten draws."""
    lots, seeds = _hodgkin(data / "hodgkin_nanostring"), range(10 * seed, 10 * seed + 10)
    methods = "uncorrected", "centring", "ratio to the controls", "fastcal", "fastcal with alike"
    figures = {}
    for size in 3, 1:
        rmse = {name: bridges(partial(_joined_lots, name), lots, size, seeds).rmse for name in methods}
        figures |= {f"rmse, {size} shared, {name}": own for name, own in rmse.items()}
        figures[f"over_controls, {size} shared"] = rmse["fastcal"] / rmse["ratio to the controls"]
    return figures


def _breast(data: Path) -> tuple[dict[str, pl.DataFrame], pl.DataFrame, list[str]]:
    """The three studies' tables, their sheet, and the genes that all have."""
    tables = {name: read_tsv(data / f"breast_studies/{name}.tsv.gz") for name in _SHARES}
    common = sorted(set.intersection(*(set(table["gene"]) for table in tables.values())))
    return tables, read_tsv(data / "breast_studies/samples.tsv").select("sample", "study", "er"), common


def calibrated_breast(data: Path) -> tuple[fastcal.Result, pl.DataFrame, list[str]]:
    tables, sheet, common = _breast(data)
    platforms = {name: fastcal.Platform(tables[name], scale="log2") for name in ("expo", "vdx")}
    platforms["nki"] = fastcal.Platform(tables["nki"], scale="log10", relative=True)
    result = fastcal.calibrate(
        platforms, samples=sheet.with_columns(column="sample"), reference="expo", alike="~ 1"
    )
    return result, sheet, common


def uneven_groups(sheet: pl.DataFrame, seed: int, draws: int) -> Iterator[pl.DataFrame]:
    random, share = np.random.default_rng(seed), sheet["study"].replace_strict(_SHARES).to_numpy()
    for _ in range(draws):
        yield sheet.select("sample", group=pl.Series(np.where(random.random(sheet.height) < share, "x", "y")))


@study(er_calls=Target(low=240), low_p=NOMINAL, refused=_YES)
def breast_studies(seed: int, data: Path) -> Figures:
    """Three studies with no sample in common. Random groups have a different share of each."""
    result, sheet, common = calibrated_breast(data)
    by_er = result.compare("positive", "negative", by="er").filter(pl.col("gene").is_in(common))
    nulls = (result.compare("x", "y", by="group", samples=own) for own in uneven_groups(sheet, seed, _DRAWS))
    return {
        "er_calls": by_er["significant"].sum(),
        "low_p": np.mean([low_p(table) for table in nulls]),
        "refused": int(_unless_refused(result, "expo", "vdx", by="study") is None),
    }


@study()
def breast_studies_peers(seed: int, data: Path) -> Figures:
    """On the common genes, in log2, with a gene's mean in its study for the few missing values."""
    tables, sheet, common = _breast(data)
    sheet, figures, parts = sheet.rename({"study": "batch"}), {}, {}
    for name, table in tables.items():
        own = Matrices(common, table.columns[1:], {}).matrix(table) * (np.log2(10) if name == "nki" else 1)
        own = np.where(np.isnan(own), np.nanmean(own, axis=1, keepdims=True), own)
        parts |= dict(zip(table.columns[1:], own.T, strict=True))
    values, known = np.column_stack([parts[name] for name in sheet["sample"]]), sheet["er"].is_not_null()
    for test in peers.TESTS[1:]:
        by_er = sheet.filter(known).rename({"er": "group"})
        p = peers.p_values(test, values[:, known.to_numpy()], by_er, [("positive", "negative")])
        groups = uneven_groups(sheet.rename({"batch": "study"}), seed, _DRAWS)
        nulls = [peers.p_values(test, values, sheet.with_columns(own["group"])) for own in groups]
        figures[f"er_calls, {test}"] = int(_called(p.ravel()).sum())
        figures[f"low_p, {test}"] = np.mean(np.array(nulls) < 0.05)
    return figures


def _unless_refused(result: fastcal.Result, *groups: str, **options: object) -> pl.DataFrame | None:
    try:
        return result.compare(*groups, **options)
    except fastcal.InputError:
        return None


@study(false_calls=ABOUT_NONE, low_p=NOMINAL)
def bridge_in_its_own_batch(seed: int) -> Figures:
    """Two studies on two platforms. The bridge's arrays are a batch that nothing joins to the array study.

    One study against the other may be refused. Groups with 20% of one and 80% of the other must be tested.
    """
    cohort = Simulation(seed, 2000, bridge=12, x=40, y=40)
    cohort.measure("rnaseq", cohort.members("bridge", "x"))
    batches = ["later"] * 12 + ["study"] * 40
    cohort.measure("array", cohort.members("bridge", "y"), slope=0.75, batches=batches, batch_sd=0.3)
    result = cohort.calibrate(batch="batch", alike="~ 1")
    across = _unless_refused(result, "x", "y", by="group")
    arms = pl.DataFrame({"sample": cohort.samples, "arm": np.repeat(list("cabab"), [12, 8, 32, 32, 8])})
    mixed = result.compare("a", "b", by="arm", samples=arms)
    return {
        "refused, across the studies": int(across is None),
        "false_calls, across the studies": 0 if across is None else across["significant"].sum(),
        "false_calls, uneven groups": mixed["significant"].sum(),
        "low_p, uneven groups": low_p(mixed),
    }


def _levels(cohort: Matrices, **options: object) -> Floats:
    return cohort.matrix(cohort.calibrate(**options).levels())


@study(differing=Target(high=0.03), over_bridge_alone=Target(high=1))
def alike_with_a_bridge(seed: int, data: Path) -> Figures:
    """A bridge of 12, and the other samples on one platform each at random, so that they are alike."""
    figures, seeds = {}, range(3 * seed, 3 * seed + 3)
    for name, platforms in ("tcga_brca476", ("rnaseq", "agilent")), ("cell_lines", ("ccle_rnaseq", "gdsc")):
        cohort = Matrices.read(data / name, platforms)
        alone, alike = (bridges(own, cohort, 12, seeds) for own in (_levels, partial(_levels, alike="~ 1")))
        figures |= {
            f"differing_by_bridge_alone, {name}": alone.differing,
            f"differing, {name}": alike.differing,
            f"rmse_by_bridge_alone, {name}": alone.rmse,
            f"rmse, {name}": alike.rmse,
            f"over_bridge_alone, {name}": alike.rmse / alone.rmse,
        }
    return figures


@study(slope=Target(low=0.85))
def studies_that_differ(seed: int, data: Path) -> Figures:
    """`alike=` is untrue: outside a bridge of 12, ER-negative tumours are on the array and the rest are not.

    The slope is of the genes' stored differences on those of the RNA-Seq table, over six draws.
    """
    whole = Matrices.read(data / "tcga_brca476", ("rnaseq", "agilent"))
    status = dict(read_tsv(data / "tcga_brca476/samples.tsv").select("sample", "er").rows())
    er, random, slopes = (
        np.array([status[name] or "" for name in whole.samples]),
        np.random.default_rng(seed),
        [],
    )
    for _ in range(6):
        outside = random.permutation(len(er)) >= 12
        positive, negative = outside & (er == "positive"), outside & (er == "negative")
        split = whole.hiding(rnaseq=negative, agilent=outside & ~negative)
        true, *found = (
            own[:, positive].mean(axis=1) - own[:, negative].mean(axis=1)
            for own in (whole.values["rnaseq"], _levels(split), _levels(split, alike="~ 1"))
        )
        slopes.append([np.polyfit(true, own, 1)[0] for own in found])
    return dict(zip(("slope_by_bridge_alone", "slope"), np.mean(slopes, axis=0), strict=True))


STUDIES = (
    plates,
    one_control,
    separate_plates,
    separate_plates_peers,
    maqc_sites,
    maqc_sites_peers,
    hodgkin_lots,
    breast_studies,
    breast_studies_peers,
    bridge_in_its_own_batch,
    alike_with_a_bridge,
    studies_that_differ,
)
