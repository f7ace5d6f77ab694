import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastcal import InputError, Translator
from tests.test_docs import DOCS, blocks
from tests.translation.conftest import coverage, make_pair, values_of


@parametrize_with_checks([Translator()])
def test_it_passes_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    check(estimator)


def test_given_the_same_samples_it_agrees_with_translate(pair, result):
    source, target = (pd.DataFrame(values, columns=pair.genes) for values in (pair.array, pair.rnaseq))
    source, target = (one.rename(index="s{}".format) for one in (source, target))
    translator = Translator().fit(source.drop(source.index[40:100]), target[:100][::-1])
    for ours, value in (translator.transform, "level"), (translator.standard_errors, "se"):
        np.testing.assert_allclose(ours(source[100:]), values_of(result.translate("rnaseq", value=value)))


def test_genes_are_matched_by_name_and_may_be_absent(pair, caplog):
    source, target = (pl.DataFrame(values, pair.genes) for values in (pair.array, pair.rnaseq))
    expected = Translator().fit(pair.array[:40], pair.rnaseq[:40]).transform(pair.array[100:])
    translator = Translator().fit(source[:40, ::-1], target[:40])
    np.testing.assert_allclose(translator.transform(source[100:].with_columns(other=1.0)), expected)
    assert translator.set_output(transform="pandas").transform(source).columns.tolist() == pair.genes

    few = source[100:, :40]
    level, se = translator.transform(few).to_numpy(), translator.standard_errors(few)
    assert 0.92 < coverage(level, se, pair.rnaseq[100:]) < 0.99
    assert "taken as missing" in caplog.text and "wide errors" in caplog.text
    with pytest.raises(InputError, match="none of the source's genes"):
        translator.transform(source.rename(lambda gene: f"x{gene}"))


def test_missing_values_and_constant_genes_leave_honest_errors(pair):
    truth, random = pair.rnaseq[100:].copy(), np.random.default_rng(0)
    pair.array[:, 0] = 5
    for values in pair.array, pair.rnaseq:
        values[random.random(values.shape) < 0.15] = np.nan
    translator = Translator().fit(pair.array[:40], pair.rnaseq[:40])
    level, se = translator.transform(pair.array[100:]), translator.standard_errors(pair.array[100:])
    assert np.isfinite(level + se).all() and 0.92 < coverage(level, se, truth) < 0.98


@pytest.mark.parametrize("n_genes", [150, 21_000], ids=["double precision", "single precision"])
def test_a_sample_is_treated_alike_alone_or_among_others_and_by_a_copy(n_genes):
    pair = make_pair(n_samples=110, n_genes=n_genes)
    translator = Translator().fit(pair.array[:100], pair.rnaseq[:100])
    copy = pickle.loads(pickle.dumps(translator))
    np.testing.assert_allclose(copy.transform(pair.array[-1:]), translator.transform(pair.array)[-1:], 1e-12)
    assert not hasattr(clone(translator), "rmse_")


@pytest.mark.parametrize(
    ("rows", "message"), [((5, 5), "too small"), ((9, 8), "has 9 rows and the target 8")]
)
def test_tables_that_make_no_bridge_are_refused(pair, rows, message):
    with pytest.raises(InputError, match=message):
        Translator().fit(pair.array[: rows[0]], pair.rnaseq[: rows[1]])


def test_the_manuals_example_classifies_arrays(pair):
    array, rnaseq = (pd.DataFrame(values, columns=pair.genes) for values in (pair.array, pair.rnaseq))
    is_high = rnaseq["g00000"] > rnaseq["g00000"].median()
    script = {"bridge_array": array[:40], "bridge_rnaseq": rnaseq[:40], "new_array": array[100:]}
    script |= {"training_rnaseq": rnaseq[:100], "subtypes": is_high[:100]}
    exec("".join(blocks(DOCS / "translation.md", "python")), script)
    right, untranslated = (script["classifier"].predict(values[100:]) for values in (rnaseq, array))
    assert np.mean(script["calls"] != right) < np.mean(untranslated != right)


def test_fastcal_imports_without_scikit_learn(python):
    code = """
        import sys
        sys.modules["sklearn"] = None
        from fastcal import *
        Translator()
    """
    assert "pip install scikit-learn" in python(code, status=1).stderr
