"""`fastcal.Translator`: translation as a scikit-learn transformer."""

from collections import Counter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples
from fastcal.core.notes import announce, listed, log
from fastcal.core.threads import spans
from fastcal.statistics.summaries import evenly_spaced
from fastcal.translation import predictor
from fastcal.translation.genes import places_of
from fastcal.translation.predictor import FEW_GENES, LEAST_BRIDGE, columns_or_nan

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError:
    # The name still imports, so that `from fastcal import *` needs no extra.
    if not TYPE_CHECKING:

        class TransformerMixin:
            def __init__(self):
                raise InputError("fastcal.Translator needs scikit-learn. Run: pip install scikit-learn")

        BaseEstimator = object

# Samples at a time, which keeps the working copies small beside the answer.
_BLOCK = 256
_NUMBERS = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class Translator(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Predicts what a target platform would have read from what a source platform did. It needs scikit-learn.

    Tables are samples by genes, in log2, with NaN for missing. The genes of frames are matched by name, and
    the rows of two pandas frames by their index. Two arrays of one width are taken to hold the same genes.
    Predictions are shrunk and borrow between genes, so they are not for testing genes.

    Attributes:
        rmse_: Each target gene's error on the bridge's samples, when they were held out.
        r_squared_: The share of each target gene's variance that was predicted in them.
        n_bridge_: The number of samples that it learnt from.

    Example:
        >>> import numpy as np, fastcal
        >>> random = np.random.default_rng(0)
        >>> target = random.normal(8, 1, (40, 100))
        >>> source = 0.7 * target + random.normal(0, 0.2, target.shape)
        >>> fastcal.Translator().fit(source[:30], target[:30]).transform(source[30:]).shape
        (10, 100)
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from the bridge: the samples on both platforms.

        Args:
            X: The source's values.
            y: The target's values. A sample that only one of the two has is a row of NaN in the other, or is
                absent from its index. Such samples tell the genes' spreads, which helps a small bridge.

        Returns:
            This translator.

        Raises:
            InputError: The tables do not fit each other, or fewer than six samples are on both.
        """
        if y is None:
            raise InputError("Translator requires y to be passed, but the target y is None. Give the target.")
        X, y = _joined(X, y)
        source_genes, target_genes = _genes(X), _genes(y)
        source = validate_data(self, X, **_NUMBERS)
        target = check_array(y, ensure_2d=False, input_name="y", **_NUMBERS)
        target = target.reshape(len(target), -1)
        if len(source) != len(target):
            raise InputError(
                f"The source has {len(source):,} rows and the target {len(target):,}. Give both as samples "
                "by genes, with the same samples in the same order."
            )
        both = np.flatnonzero(~np.isnan(source).all(axis=1) & ~np.isnan(target).all(axis=1))
        if len(both) < LEAST_BRIDGE:
            raise InputError(
                f"The bridge is too small to learn from: it has {len(both)} sample(s) with values on both "
                f"platforms, and needs {LEAST_BRIDGE}. Measure more on both."
            )
        if source_genes and target_genes:
            own = places_of(target_genes, source_genes)
        else:
            own = np.arange(target.shape[1]) if source.shape == target.shape else np.full(target.shape[1], -1)
        if (own < 0).all():
            log.warning(
                "The source and the target share no gene by name, so each is predicted from the profile."
            )

        chosen = evenly_spaced(both.tolist(), predictor.most_bridge(max(source.shape[1], target.shape[1])))
        others = np.setdiff1d(np.arange(len(source)), chosen)
        self._predictor, accuracy = predictor.fit(
            source[chosen], target[chosen], own, [source[others]], [target[others]]
        )
        self._source_genes, self._target_genes = source_genes, target_genes
        self.rmse_, self.r_squared_, self.n_bridge_ = accuracy.rmse, accuracy.r_squared, len(chosen)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Translate samples of the source platform. No sample has a bearing on another.

        Args:
            X: The source's values. A frame may have its genes in any order, lack some and have others. The
                `fastcal` logger warns of samples that have under half of them.

        Returns:
            The samples by the target's genes, in their order.

        Raises:
            InputError: The frame has none of the source's genes.
        """
        return self._predict(X, errors=False)

    def standard_errors(self, X: ArrayLike) -> Floats:
        """The prediction errors of `transform`, which widen for a sample that lacks genes.

        Args:
            X: As in `transform`.

        Returns:
            The samples by the target's genes. Genes err together, so these do not add up to a signature's.

        Raises:
            InputError: The frame has none of the source's genes.
        """
        return self._predict(X, errors=True)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """The target's genes, or numbered names for an array. `input_features` has no bearing on them."""
        check_is_fitted(self)
        return np.array(self._target_genes or [f"translator{at}" for at in range(len(self.rmse_))], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def _predict(self, X: ArrayLike, *, errors: bool) -> Floats:
        check_is_fitted(self)
        if self._source_genes and (genes := _genes(X)):
            places = places_of(self._source_genes, genes)
            if (places < 0).all():
                raise InputError(
                    f"These samples have none of the source's genes, such as {examples(self._source_genes)}. "
                    f"They have {examples(genes)}. Give samples by genes, with the same kind of identifier."
                )
            absent = (gene for gene, place in zip(self._source_genes, places, strict=True) if place < 0)
            announce(listed("absent_genes", absent, "Genes of the source taken as missing", warning=True))
            source = columns_or_nan(check_array(X, **_NUMBERS), places)
        else:
            source = validate_data(self, X, reset=False, **_NUMBERS)
        answer, lost = np.empty((len(source), len(self.rmse_))), np.empty(len(source))
        for rows in spans(len(source), _BLOCK):
            found = self._predictor.predict(source[rows])
            answer[rows] = self._predictor.standard_errors(found) if errors else found.level
            lost[rows] = found.lost
        text = "Rows with under half of the genes to predict from, and so with wide errors"
        announce(listed("few_genes", np.flatnonzero(lost > FEW_GENES), text, warning=True))
        return answer


def _genes(table: object) -> list[str] | None:
    """A frame's columns, unless pandas has merely numbered them."""
    columns = getattr(table, "columns", None)
    if columns is None or list(columns) == list(range(len(columns))):
        return None
    genes = list(map(str, columns))
    if twice := [gene for gene, count in Counter(genes).items() if count > 1]:
        raise InputError(f"A frame has the gene {examples(twice)} twice. Average its columns, or keep one.")
    return genes


def _joined(source: Any, target: Any) -> tuple[Any, Any]:
    """Two pandas frames on one index, if both name their samples. Other tables go by their rows' order."""
    if not (hasattr(source, "iloc") and hasattr(target, "iloc")) or source.index.equals(target.index):
        return source, target
    is_numbered = any(list(one.index) == list(range(len(one))) for one in (source, target))
    shared = source.index.intersection(target.index)
    if not len(shared) or (is_numbered and not len(shared) == len(source) == len(target)):
        log.warning("The indexes of the source and the target differ, so their rows are paired in order.")
        return source, target
    if not (source.index.is_unique and target.index.is_unique):
        raise InputError("An index names a sample twice. Average its rows, or give both frames one index.")
    samples = source.index.union(target.index, sort=False)
    return source.reindex(samples), target.reindex(samples)
