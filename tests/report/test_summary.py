import html

import numpy as np
import pytest

import fastcal
from fastcal.core.calibration import GeneFlag
from fastcal.report.cells import FLAG_MEANINGS
from tests.cohorts import frames, measure, small


def cohort(spread=1.0):
    random = np.random.default_rng(0)
    return measure(random, random.normal(0, 3, 200) + random.normal(0, spread, (20, 200)), shared=0.9)


def few_shared():
    tables = frames(cohort())
    return (
        tables
        | {"qpcr": tables["qpcr"][:, :11]}
        | {name: tables[name].drop("s0", "s1", "s2", "s3", "s4") for name in ("microarray", "rnaseq")}
    )


def copied():
    values = cohort()
    values[2] = values[1] + 1
    return frames(values)


@pytest.mark.parametrize(
    ("kind", "tables"),
    [("small_bridge", few_shared()), ("flat_bridge", frames(cohort(0))), ("copied_platform", copied())],
)
def test_a_warning_of_the_cohort_model_is_a_finding_that_needs_a_look(kind, tables):
    result = fastcal.calibrate(tables, model="cohort")
    message = result.findings().filter(kind=kind)["message"][0]
    assert message in result.summary().partition("Needs a look:")[2]
    assert result.summary().count(message[:-1]) == 1


def test_the_other_models_warnings_need_a_look_but_stay_out_of_the_findings():
    values = small()
    values[1, 0, 0] = np.inf
    result = fastcal.calibrate(frames(values))
    assert "infinite values" in result.summary().partition("Needs a look:")[2]
    assert "infinite_values" not in result.findings()["kind"]


def test_flagged_genes_are_counted_and_explained_in_the_summary_and_the_page():
    values = cohort()
    values[1, :, :3] = 7
    result = fastcal.calibrate(frames(values), model="cohort")
    meaning = FLAG_MEANINGS[GeneFlag.CONSTANT]
    (row,) = (line for line in result.summary().splitlines() if meaning in line)
    assert row.split()[:4] == ["constant", "0", "3", "0"]
    assert f"<td>constant<td>0<td>3<td>0<td>{meaning}" in html.unescape(result.report())


def test_every_gene_flag_has_its_words():
    assert set(FLAG_MEANINGS) == set(GeneFlag)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"pool": True}, "with `pool=`"), ({"fit_range": (-9, 9)}, "with `fit_range=`")],
)
def test_auto_names_the_option_that_decided(options, reason):
    summary = fastcal.calibrate(frames(cohort()), model="auto", **options).summary()
    assert f"chose the linear model: {reason}" in summary.splitlines()[1]
