import pytest

from bench.studies import translation


@pytest.mark.parametrize(
    "study",
    [
        translation.genes_off_the_array,
        translation.signatures,
        pytest.param(translation.classifier, marks=pytest.mark.slow),
        pytest.param(translation.hidden_values, marks=pytest.mark.slow),
    ],
    ids=lambda study: study.name,
)
def test_the_study_meets_its_targets(shared, study):
    assert study.misses(study(data=shared / "data")) == {}
