"""Panels, uneven depth, floors and other ordinary designs. Each study holds its own targets."""

import pytest

from bench.studies import designs

SLOW = {"rising_panel", "uneven_depth", "unseen_tissue", "unequal_spread"}


@pytest.mark.parametrize(
    "study",
    [
        pytest.param(one, id=one.name, marks=[pytest.mark.slow] * (one.name in SLOW))
        for one in designs.STUDIES
    ],
)
def test_a_design_meets_its_targets(request, study):
    data = request.getfixturevalue("shared") / "data" if study.needs_data else None
    assert study.misses(study(data=data)) == {}
