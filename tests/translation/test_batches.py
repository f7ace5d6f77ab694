import numpy as np
import polars as pl
import pytest

import fastcal
from fastcal import InputError
from tests.translation.conftest import coverage, rmse, values_of


def translated(result, samples=range(100, 200)):
    return [values_of(result.translate("rnaseq", value=one), samples) for one in ("level", "se")]


def on_plates(pair, plate, **platforms):
    """Tables and a sheet, for each platform's samples. `plate` is each sample's on the array."""
    array = pair.array + np.random.default_rng(1).normal(0, 0.4, (max(plate) + 1, 150))[plate]
    pair, tables, rows = type(pair)(pair.rnaseq, array), {}, []
    for name, samples in platforms.items():
        tables[name] = pair.table(name, samples).rename({f"s{at}": f"{name}{at}" for at in samples})
        rows += [(f"{name}{at}", f"s{at}", f"P{plate[at]}" if name == "array" else "R") for at in samples]
    return {"platforms": tables, "samples": pl.DataFrame(rows, ["column", "sample", "plate"], orient="row")}


def bridged(pair, n_bridge, n_plates, **options):
    on_array = [*range(n_bridge), *range(100, 200)]
    inputs = on_plates(pair, np.arange(200) % n_plates, rnaseq=range(100), array=on_array)
    return fastcal.calibrate(**inputs, model="cohort", reference="rnaseq", **options)


@pytest.mark.parametrize(("n_bridge", "n_plates"), [(16, 8), (40, 10)])
@pytest.mark.parametrize("alike", [None, "~ 1"])
def test_offsets_of_batches_are_removed_and_their_errors_counted(pair, n_bridge, n_plates, alike):
    level, se = translated(bridged(pair, n_bridge, n_plates, batch="plate", alike=alike))
    truth = pair.rnaseq[100:]
    assert rmse(level, truth) < rmse(translated(bridged(pair, n_bridge, n_plates))[0], truth)
    assert 0.92 < coverage(level, se, truth) < 0.98


def test_one_gene_scores_with_the_error_that_translate_gives_it(pair):
    result = bridged(pair, 16, 8, batch="plate")
    se = result.score({"one": ["g00003"]}).pivot("sample", index="signature", values="se")
    np.testing.assert_allclose(values_of(se), translated(result)[1][:, [3]])


def test_a_bridge_that_the_batches_use_up_is_refused(pair):
    with pytest.raises(InputError, match="leave 5 of its 8 samples"):
        bridged(pair, 8, 4, batch="plate").translate("rnaseq")


@pytest.mark.parametrize("options", [{}, {"batch": "plate"}, {"batch": "plate", "alike": "~ 1"}], ids=str)
def test_a_new_plate_is_covered_with_or_without_its_own_offset(pair, options):
    plate = np.arange(200) % 5
    old = on_plates(pair, np.where(np.arange(200) < 199, plate, 5), rnaseq=range(100), array=range(40))
    stored = fastcal.calibrate(**old, reference="rnaseq", batch="plate")
    new = on_plates(pair, np.full(200, 5), array=[0, 1, 2, *range(100, 200)])
    level, se = translated(fastcal.calibrate(**new, using=stored, **options))
    assert 0.92 < coverage(level, se, pair.rnaseq[100:]) < 0.98


def test_one_platform_in_batches_is_given_less_their_offsets(pair):
    inputs = on_plates(pair, np.arange(200) % 4, array=range(200))
    level = values_of(fastcal.calibrate(**inputs, batch="plate", alike="~ 1").translate("array"), range(200))
    assert (level - pair.array).std(axis=0).mean() < 0.15


def test_alike_mends_a_small_bridges_offsets(pair):
    def offsets(**options):
        return rmse((translated(pair.calibrate(8, **options))[0] - pair.rnaseq[100:]).mean(axis=0), 0)

    assert offsets(alike="~ 1") < 0.8 * offsets()


def test_alike_keeps_the_difference_that_its_formula_names(pair):
    is_treated = np.arange(200) % 10 < np.where(np.arange(200) < 100, 2, 8)
    for values, slope in (pair.rnaseq, 1), (pair.array, 0.75):
        values[is_treated, :10] += slope * 1.0
    names = [f"s{at}" for at in range(200)]
    sheet = pl.DataFrame({"column": names, "sample": names, "arm": np.where(is_treated, "treated", "not")})
    lost = [
        (pair.rnaseq[100:] - translated(pair.calibrate(8, samples=sheet, alike=alike))[0])[:, :10].mean()
        for alike in ("~ arm", "~ 1")
    ]
    assert abs(lost[0]) < lost[1] / 2
