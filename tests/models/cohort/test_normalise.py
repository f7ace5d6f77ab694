"""What each choice of `normalise=` removes from the samples, and what it says of it."""

import numpy as np
import pytest

import fastcal
from bench.studies.simulation import Simulation


@pytest.fixture(scope="module")
def cohort():
    """Every gene but the first twenty shares a shift in each sample."""
    made = Simulation(0, 600, x=20, y=20)
    made.shift = made.random.normal(0, 0.6, 40)
    made.change[20:] += made.shift
    made.measure("rnaseq", loading=0.2)
    made.measure("array", slope=0.75, loading=0.2)
    return made


def kept(cohort, result):
    return np.polyfit(cohort.shift, cohort.matrix(result.levels())[20:].mean(axis=0), 1)[0]


@pytest.mark.parametrize(
    ("rule", "share"), [("auto", 0.9), ("typical", 0), ("none", 0.95), ("housekeeping", 0.95)]
)
def test_each_rule_keeps_its_share_of_a_real_shift_and_says_so(cohort, rule, share):
    genes = cohort.genes[:20] if rule == "housekeeping" else ()
    result = cohort.calibrate(normalise=rule, housekeeping=genes)
    assert kept(cohort, result) == pytest.approx(share, abs=0.15)
    assert "were removed, and of" in " ".join(result.summary().split())


def test_a_stored_calibration_brings_its_rule(cohort):
    again = cohort.calibrate(using=cohort.calibrate(normalise="typical"))
    assert kept(cohort, again) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("genes", "message"), [((), "needs the genes"), (["absent"], "No table has")])
def test_housekeeping_needs_genes_that_were_measured(cohort, genes, message):
    with pytest.raises(fastcal.InputError, match=message):
        cohort.calibrate(normalise="housekeeping", housekeeping=genes)


def test_with_no_evidence_logs_are_kept_aloud_and_counts_get_size_factors(caplog):
    cohort = Simulation(0, 600, x=10, y=10)
    cohort.measure("rnaseq", loading=0.6)
    assert cohort.matrix(cohort.calibrate(alike="~ 1").levels()).mean(axis=0).std() > 0.4
    assert "nothing shows whether they are technical" in caplog.text
    cohort.values["rnaseq"][:3, :10] += 12
    cohort.count("rnaseq", 20_000_000)
    levels = cohort.matrix(cohort.calibrate(alike="~ 1", pseudocount=0.5).levels())
    assert np.median(levels[:, :10].mean(axis=1) - levels[:, 10:].mean(axis=1)) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("n_panel", [50, 300])
def test_a_panel_that_alone_saw_the_groups_keeps_their_shift(n_panel):
    cohort = Simulation(0, 4000, x=20, y=20, bridge=12)
    changed = (cohort.plant(cohort.some_genes(0.7, among=n_panel), 2.0) != 0)[:n_panel]
    cohort.measure("panel", n_genes=n_panel)
    cohort.measure("array", cohort.members("bridge"), slope=0.75)
    table = cohort.compare(cohort.calibrate()).head(n_panel)
    assert table["log2_fold_change"].filter(changed).median() == pytest.approx(2, abs=0.5)
    assert not table["significant"].filter(~changed).any()
