"""From held-out errors to the table of `validate`, and its verdict."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats, Integers
from fastcal.core.notes import log

COMBINED = "calibrated"
THIRDS = ("low", "middle", "high")
_Z_95 = 1.959963984540054
# A smaller difference in RMSE changes sign from one sample to the next.
_REAL_GAIN = 0.02


def sums(
    sample: str, model: str, predictor: str, error: Floats, sd: Floats, third: Integers
) -> list[dict[str, object]]:
    """What adds up over samples, for each third that has a prediction."""
    rows: list[dict[str, object]] = []
    for place, name in enumerate(THIRDS):
        own = (third == place) & np.isfinite(error + sd)
        if own.any():
            labels = {"sample": sample, "model": model, "predictor": predictor, "third": name}
            totals = {
                "n_genes": int(own.sum()),
                "squares": float((error[own] ** 2).sum()),
                "errors": float(error[own].sum()),
                "covered": int((np.abs(error[own]) <= _Z_95 * sd[own]).sum()),
            }
            rows.append({**labels, **totals})
    return rows


def score_table(rows: Iterable[dict[str, object]]) -> pl.DataFrame:
    """`sample, model, predictor, third, n_genes, rmse, bias, coverage`, first over all samples and thirds."""
    parts = _of_all_models(pl.DataFrame(list(rows)))
    by_third = parts.sort(pl.col("third").cast(pl.Enum(THIRDS)), maintain_order=True)
    parts = pl.concat([parts.with_columns(third=pl.lit("all")), by_third])
    parts = pl.concat([parts.with_columns(sample=pl.lit(None, pl.String)), parts])
    count = pl.col("n_genes").sum()
    return parts.group_by("sample", "model", "predictor", "third", maintain_order=True).agg(
        count,
        rmse=(pl.col("squares").sum() / count).sqrt(),
        bias=pl.col("errors").sum() / count,
        coverage=pl.col("covered").sum() / count,
    )


def _of_all_models(parts: pl.DataFrame) -> pl.DataFrame:
    """Models are compared on the same samples."""
    common = parts.filter(pl.col("model").n_unique().over("sample") == pl.col("model").n_unique())
    if n_left_out := parts["sample"].n_unique() - common["sample"].n_unique():
        log.info(f"{n_left_out} sample(s) are left out, since one of the models cannot predict them.")
    return common


def verdict(table: pl.DataFrame, model: str) -> str:
    """Whether the model's levels beat the best platform alone, and how the other models did."""
    whole = table.filter(third="all")
    rmse = dict(whole.filter(pl.col("sample").is_null(), predictor=COMBINED).select("model", "rmse").rows())
    beside = "".join(f" The {name} model's is {value:.2f}." for name, value in rmse.items() if name != model)
    if model not in rmse:
        return f"The {model} model could not be fitted with values held out."
    platforms = _beside_combined(whole.filter(pl.col("sample").is_not_null(), model=model))
    if platforms.height < 2:
        only = "Only one platform predicts the reference, so there is nothing to combine. " * platforms.height
        return f"{only}The {model} model's RMSE is {rmse[model]:.2f} log2.{beside}"
    best, alone, combined = platforms.sort(pl.col("alone") / pl.col("combined")).row(0)
    gain = 1 - combined / alone
    answer = (
        "helps" if gain > _REAL_GAIN else "does harm" if gain < -_REAL_GAIN else "makes no real difference"
    )
    models = f" The {model} model's RMSE is {rmse[model]:.2f}.{beside}" if beside else ""
    return (
        f"Combining the platforms {answer} here: RMSE {combined:.2f} log2, against {alone:.2f} for {best} "
        f"alone.{models}"
    )


def _beside_combined(samples: pl.DataFrame) -> pl.DataFrame:
    """`predictor, alone, combined`: a platform's RMSE, and that of all together in the same samples."""
    combined = samples.filter(predictor=COMBINED).select("sample", combined="rmse")
    pairs = (
        samples.filter(pl.col("predictor") != COMBINED).rename({"rmse": "alone"}).join(combined, on="sample")
    )
    count = pl.col("n_genes")
    return pairs.group_by("predictor").agg(
        ((pl.col("alone", "combined") ** 2 * count).sum() / count.sum()).sqrt()
    )
