"""Maximum likelihood for any number of channels, some of which may share an error.

`group[k]` is the shared variance that channel k takes part in, or -1. A *structure* is the vector
(signal variance, slopes, error variances, shared variances), with the first slope fixed at 1.
"""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.interpreter import interpretable
from fastcal.kernels.jit import kernel, subroutine
from fastcal.kernels.matrices import invert, multiply
from fastcal.kernels.offsets import count_groups

# Scoring converges only linearly where the model misfits, and a step costs microseconds.
_MAX_STEPS = 500
# By then a step is a billionth of its length, so its direction leads nowhere.
_MAX_HALVINGS = 30
# The gain is quadratic in the distance to the optimum, so this leaves about seven digits.
_TOLERANCE = 1e-14
# Near the optimum the gain is below the rounding error of the discrepancy, so a rise this small is none.
_ROUNDING = 1e-10
# The share of each channel's variance that the search starts by taking for error. Any proper start will do.
_STARTING_ERROR = 0.3


@subroutine
def _implied(structure: Floats, group: Integers, implied: Floats) -> None:
    short_loops()
    size = len(group)
    for a in range(size):
        for b in range(size):
            common = structure[0]
            if group[a] >= 0 and group[a] == group[b]:
                common += structure[1 + 2 * size + group[a]]
            implied[a, b] = common * structure[1 + a] * structure[1 + b]
        implied[a, a] += structure[1 + size + a]


@subroutine
def _directions(structure: Floats, group: Integers, first: Floats, second: Floats) -> None:
    """Each term moves the implied covariance by `u v' + v u'`: write u to `first` and v to `second`."""
    short_loops()
    size = len(group)
    for a in range(size):
        slope = structure[1 + a]
        first[0, a], second[0, a] = slope, slope / 2
        first[1 + size + a, a], second[1 + size + a, a] = 1.0, 0.5
        if group[a] >= 0:
            term = 1 + 2 * size + group[a]
            first[term, a], second[term, a] = slope, slope / 2
        first[1 + a, a] = 1.0
        for b in range(size):
            shared = structure[1 + 2 * size + group[a]] if group[a] >= 0 and group[a] == group[b] else 0.0
            second[1 + a, b] = (structure[0] + shared) * structure[1 + b]


@subroutine
def _information(inverse: Floats, first: Floats, second: Floats, work: Floats, information: Floats) -> None:
    short_loops()
    multiply(first, inverse, work[0])
    multiply(second, inverse, work[1])
    for i in range(len(first)):
        for j in range(i + 1):
            uu = vv = uv = vu = 0.0
            for a in range(len(inverse)):
                uu += work[0, i, a] * first[j, a]
                vv += work[1, i, a] * second[j, a]
                uv += work[0, i, a] * second[j, a]
                vu += work[1, i, a] * first[j, a]
            information[i, j] = information[j, i] = uu * vv + uv * vu


@interpretable
@kernel
def factor_information(structure: Floats, group: Integers) -> Floats:
    """The expected information per gene, (samples, terms, terms); NaN where it does not exist."""
    short_loops()
    n_terms, size = structure.shape[1], len(group)
    information = np.full((len(structure), n_terms, n_terms), np.nan)
    implied, inverse = np.zeros((size, size)), np.zeros((size, size))
    first, second = np.zeros((n_terms, size)), np.zeros((n_terms, size))
    work = np.zeros((2, n_terms, size))
    for sample in range(len(structure)):
        _implied(structure[sample], group, implied)
        if not np.isnan(invert(implied, inverse)):
            _directions(structure[sample], group, first, second)
            _information(inverse, first, second, work, information[sample])
    return information


@subroutine
def _discrepancy(
    structure: Floats, group: Integers, observed: Floats, work: Floats, inverse: Floats
) -> float:
    """log det C + trace(C⁻¹ S), for the implied covariance C and the observed S. `inverse` gets C⁻¹."""
    short_loops()
    _implied(structure, group, work)
    total = invert(work, inverse)
    for a in range(len(group)):
        for b in range(len(group)):
            total += inverse[a, b] * observed[a, b]
    return total


@subroutine
def _start(observed: Floats, group: Integers, structure: Floats) -> None:
    short_loops()
    size = len(group)
    structure[0] = (1 - _STARTING_ERROR) * observed[0, 0]
    for a in range(size):
        structure[1 + a] = np.sign(observed[0, a]) * np.sqrt(observed[a, a] / observed[0, 0])
        structure[1 + size + a] = _STARTING_ERROR * observed[a, a]
    for term in range(1 + 2 * size, len(structure)):
        structure[term] = 0.0


@subroutine
def _score(
    observed: Floats, inverse: Floats, first: Floats, second: Floats, work: Floats, score: Floats
) -> None:
    short_loops()
    multiply(inverse, observed, work[0])
    multiply(work[0], inverse, work[1])
    for term in range(len(score)):
        total = 0.0
        for a in range(len(inverse)):
            for b in range(len(inverse)):
                total += first[term, a] * (work[1, a, b] - inverse[a, b]) * second[term, b]
        score[term] = total


@kernel
def factor_fit(observed: Floats, group: Integers) -> tuple[Floats, Floats]:
    """Fisher scoring on covariances (samples, channels, channels). Variances may come out negative.

    Returns the structures, and the discrepancy from a perfect fit, which is NaN without convergence.
    """
    short_loops()
    size = len(group)
    n_terms = 1 + 2 * size + count_groups(group)
    structures, discrepancies = np.zeros((len(observed), n_terms)), np.full(len(observed), np.nan)
    square, inverse = np.zeros((2, size, size)), np.zeros((size, size))
    first, second = np.zeros((n_terms, size)), np.zeros((n_terms, size))
    work = np.zeros((2, n_terms, size))
    information, covariance = np.zeros((n_terms, n_terms)), np.zeros((n_terms, n_terms))
    score, step, trial = np.zeros(n_terms), np.zeros(n_terms), np.zeros(n_terms)
    for sample in range(len(observed)):
        structure, target = structures[sample], observed[sample]
        perfect = invert(target, inverse) + size
        _start(target, group, structure)
        current = _discrepancy(structure, group, target, square[0], inverse)
        for _ in range(_MAX_STEPS):
            _directions(structure, group, first, second)
            _score(target, inverse, first, second, square, score)
            _information(inverse, first, second, work, information)
            # The reference's slope, term 1, stays where it is.
            for term in range(n_terms):
                information[1, term] = information[term, 1] = 0.0
            information[1, 1], score[1] = 1.0, 0.0
            if np.isnan(current + perfect + invert(information, covariance)):
                break
            gain = 0.0
            for i in range(n_terms):
                step[i] = 0.0
                for j in range(n_terms):
                    step[i] += covariance[i, j] * score[j]
                gain += step[i] * score[i]
            if gain < _TOLERANCE:
                discrepancies[sample] = max(current - perfect, 0.0)
                break
            improved = np.nan
            for halving in range(_MAX_HALVINGS):
                for term in range(n_terms):
                    trial[term] = structure[term] + step[term] * 0.5**halving
                improved = _discrepancy(trial, group, target, square[0], inverse)
                if improved <= current + _ROUNDING:
                    break
            if not improved <= current + _ROUNDING:
                break
            current = improved
            for term in range(n_terms):
                structure[term] = trial[term]
    return structures, discrepancies
