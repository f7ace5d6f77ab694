"""Each gene's spreads and losses: the mode of a Wishart likelihood under a normal prior.

A gene's parameters are each channel's log standard deviation, and then a raw log loss for each channel and
for each shared error. docs/cohort-model.md says how they make its covariance.
"""

from typing import Any

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine
from fastcal.kernels.matrices import invert_corner

# A step of the logarithms is cut to this, since the likelihood is far from quadratic beyond it.
LONGEST_STEP = 1.0
# The squared step, in standard errors, below which a fit has converged.
TOLERANCE = 1e-4
# The share that is added to each variance, so that channels in perfect agreement still have a finite fit.
JITTER = 1e-6


@kernel
def fit_genes(
    moments: Floats,
    masks: Integers,
    starts: Integers,
    usable: Booleans,
    source_loss: Integers,
    prior_mean: Floats,
    prior_precision: Floats,
    prior_weight: Floats,
    estimate: Floats,
    rounds: int,
) -> Floats:
    """Improve `estimate` (genes, parameters) in place by Fisher scoring, and return its covariance.

    `usable` is (genes, channels). `source_loss` gives each channel the place, among the losses, of the one
    that parts it from the other sources: its own, or its shared error's.
    """
    short_loops()
    n_genes, size = estimate.shape
    covariance = np.empty((n_genes, size, size))
    vectors, matrices = np.empty((5, size)), np.empty((6, size, size))
    loss, pull, score, step = vectors[0], vectors[1], vectors[3], vectors[4]
    members = np.empty((2, len(source_loss)), np.int64)
    for gene in range(n_genes):
        own, information, damping, last_gain = estimate[gene], covariance[gene], 1.0, np.inf
        for a in range(size):
            step[a] = 0.0
        for _ in range(rounds):
            for a in range(size):
                score[a] = pull[a] = 0.0
                for b in range(size):
                    information[a, b] = matrices[0, a, b] = matrices[1, a, b] = 0.0
            _losses(own, usable[gene], source_loss, loss, pull)
            _derivatives(own, loss, source_loss, vectors[2], matrices[0], matrices[1])
            _likelihood(moments[gene], masks, starts, usable[gene], matrices, members, score, information)
            _to_raw_losses(pull, source_loss, score, information)
            for a in range(size):
                for b in range(size):
                    precision = prior_weight[gene] * prior_precision[a, b]
                    score[a] += precision * (prior_mean[gene, b] - own[b])
                    information[a, b] += precision
            # From here on, it is the covariance.
            invert_corner(information, size)
            gain, longest, turn = 0.0, 0.0, 0.0
            for a in range(size):
                turn += score[a] * step[a]
                step[a] = 0.0
                for b in range(size):
                    step[a] += information[a, b] * score[b]
                gain += step[a] * score[a]
                longest = max(longest, abs(step[a]))
            # The slope along the last step has turned round, so that step overshot.
            if turn < -0.5 * last_gain:
                damping /= 2
            for a in range(size):
                own[a] += step[a] * min(damping, LONGEST_STEP / longest)
            last_gain = gain
            if gain < TOLERANCE:
                break
    return covariance


@subroutine
def _losses(estimate: Floats, usable: Booleans, source_loss: Integers, loss: Floats, pull: Floats) -> None:
    """Write the losses, and over zeros each raw log loss's `pull` on the factor that all sources share."""
    short_loops()
    n_channels = len(source_loss)
    n_losses = len(estimate) - n_channels
    for channel in range(n_channels):
        if usable[channel]:
            pull[source_loss[channel]] = 1.0
    count = total = log_total = 0.0
    for place in range(n_losses):
        loss[place] = np.exp(estimate[n_channels + place])
        count += pull[place]
        total += pull[place] * loss[place]
        log_total += pull[place] * estimate[n_channels + place]
    if count > 0:
        factor = np.exp(log_total / count) * count / total
        for place in range(n_losses):
            pull[place] *= 1 / count - loss[place] / total
            if _is_of_source(place, source_loss):
                loss[place] *= factor


@subroutine
def _is_of_source(place: int, source_loss: Integers) -> bool:
    return bool(place >= len(source_loss) or source_loss[place] == place)


@subroutine
def _derivatives(
    estimate: Floats, loss: Floats, source_loss: Integers, signal: Floats, left: Floats, right: Floats
) -> None:
    """The covariance's derivative in a log spread or log loss is l r' + r l'. Write l and r over zeros.

    The first rows of `right` are the covariance itself.
    """
    short_loops()
    n_channels = len(source_loss)
    for a in range(n_channels):
        source = source_loss[a]
        shared = loss[source] if source != a else 0.0
        signal[a] = np.exp(estimate[a] - (loss[a] + shared) / 2)
        left[a, a], right[a, a] = 1.0, np.exp(2 * estimate[a])
        for b in range(a):
            together = np.exp(shared) if source_loss[b] == source else 1.0
            right[a, b] = right[b, a] = signal[a] * signal[b] * together
    for a in range(n_channels):
        source = source_loss[a]
        left[n_channels + a, a] = -loss[a] / 2
        for b in range(n_channels):
            right[n_channels + a, b] = right[a, b] if b != a else 0.0
        if source != a:
            left[n_channels + source, a] = -loss[source] / 2 * signal[a]
            for b in range(n_channels):
                right[n_channels + source, b] = signal[b] if source_loss[b] != source else 0.0


@subroutine
def _likelihood(
    moments: Floats,
    masks: Integers,
    starts: Integers,
    usable: Booleans,
    matrices: Floats,
    members: Integers,
    score: Floats,
    information: Floats,
) -> None:
    """Add each pattern's part to the score and to the expected information."""
    short_loops()
    size, channels, places = len(score), members[0], members[1]
    left, right, solved_left, solved_right = matrices[0], matrices[1], matrices[2], matrices[3]
    inverse, excess = matrices[4], matrices[5]
    for pattern in range(len(masks)):
        start = starts[pattern]
        count = moments[start]
        if count < 2:
            continue
        # From a literal 0, Numba would compile the inversion once more for that value.
        n_used: Any = np.int64(0)
        n_members = 0
        for channel in range(len(usable)):
            if masks[pattern] >> channel & 1:
                channels[n_used], places[n_used] = channel, n_members
                n_used += usable[channel]
                n_members += 1
        sums, products = start + 1, start + 1 + n_members
        for a in range(n_used):
            for b in range(a + 1):
                implied = inverse[a, b] = inverse[b, a] = right[channels[a], channels[b]]
                product = moments[products + places[a] * (places[a] + 1) // 2 + places[b]]
                scatter = product - moments[sums + places[a]] * moments[sums + places[b]] / count
                scatter *= 1 + JITTER if a == b else 1
                excess[a, b] = excess[b, a] = scatter - (count - 1) * implied
        invert_corner(inverse, n_used)
        for term in range(size):
            for a in range(n_used):
                of_left = of_right = 0.0
                for b in range(n_used):
                    of_left += inverse[a, b] * left[term, channels[b]]
                    of_right += inverse[a, b] * right[term, channels[b]]
                solved_left[term, a], solved_right[term, a] = of_left, of_right
            for a in range(n_used):
                for b in range(n_used):
                    score[term] += solved_left[term, a] * excess[a, b] * solved_right[term, b]
            for other in range(term + 1):
                ll = rr = lr = rl = 0.0
                for a in range(n_used):
                    ll += solved_left[term, a] * left[other, channels[a]]
                    lr += solved_left[term, a] * right[other, channels[a]]
                    rl += solved_right[term, a] * left[other, channels[a]]
                    rr += solved_right[term, a] * right[other, channels[a]]
                information[term, other] += (count - 1) * (ll * rr + lr * rl)
                information[other, term] = information[term, other]


@subroutine
def _to_raw_losses(pull: Floats, source_loss: Integers, score: Floats, information: Floats) -> None:
    """The chain rule, in place: a raw log loss also moves the loss of every source, by its `pull`."""
    short_loops()
    n_channels, size = len(source_loss), len(score)
    of_sources = 0.0
    for term in range(n_channels, size):
        of_sources += score[term] if _is_of_source(term - n_channels, source_loss) else 0.0
    for term in range(n_channels, size):
        score[term] += pull[term - n_channels] * of_sources
    # Along the rows, and after a transposition along the columns.
    for _ in range(2):
        for a in range(size):
            of_sources = 0.0
            for term in range(n_channels, size):
                of_sources += information[a, term] if _is_of_source(term - n_channels, source_loss) else 0.0
            for term in range(n_channels, size):
                information[a, term] += pull[term - n_channels] * of_sources
        for a in range(size):
            for b in range(a):
                information[a, b], information[b, a] = information[b, a], information[a, b]
