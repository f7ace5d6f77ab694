import numpy as np
import polars as pl
import pytest

import fastcal
from tests.cohorts import frame, measure

TRUTH = np.random.default_rng(0).normal(0, 5, 3000)
PILOT = frame(measure(np.random.default_rng(1), np.tile(TRUTH, (3, 1)))[2])


def slope_errors(random, panels):
    return fastcal.fit_arrays(measure(random, TRUTH[panels])).slope[:, 1:] - [0.75, 1]


@pytest.mark.parametrize("size", [30, 150])
def test_a_chosen_panel_beats_random_ones_and_its_forecast_holds(size):
    random, chosen = np.random.default_rng(2), fastcal.panel(PILOT, size=size)
    genes = chosen.genes["gene"].str.slice(1).cast(int).to_numpy()
    ours = slope_errors(random, np.tile(genes, (2000, 1))).std(axis=0)
    theirs = slope_errors(
        random, np.array([random.choice(3000, size, replace=False) for _ in range(2000)])
    ).std(axis=0)
    assert (ours < 0.9 * theirs).all()
    assert chosen.forecast.filter(size=size)["slope_se"][1:].to_numpy() == pytest.approx(ours, rel=0.15)


def test_lists_are_honoured_and_unreliable_genes_avoided():
    usual = fastcal.panel(PILOT, size=50).genes["gene"].to_list()
    pilot = PILOT.with_columns(s0=pl.when(~pl.col("gene").is_in(usual[25:])).then("s0"))
    chosen = fastcal.panel(pilot, size=50, include=["g00007"], exclude=usual[:25]).genes["gene"]
    assert len(set(chosen)) == 50 and "g00007" in chosen and not set(chosen) & set(usual)
    with pytest.raises(fastcal.InputError, match="lacks these genes to include: 'ACTB'"):
        fastcal.panel(PILOT, size=50, include=["ACTB"])
