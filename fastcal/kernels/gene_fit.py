"""Each gene's spreads and losses: the mode of a Wishart likelihood under a normal prior.

A gene's parameters are each channel's log standard deviation, and then a raw log loss for each channel and
for each shared error. docs/cohort-model.md says how they make its covariance.
"""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine
from fastcal.kernels.matrices import invert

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
    score, step, information = np.empty(size), np.empty(size), np.empty((size, size))
    vectors, matrices = np.empty((4, size)), np.empty((7, size, size))
    members = np.empty((2, len(source_loss)), np.int64)
    for gene in range(n_genes):
        own, damping, last_gain = estimate[gene], 1.0, np.inf
        step[:] = 0.0
        for _ in range(rounds):
            loss, pull = vectors[0], vectors[1]
            _losses(own, usable[gene], source_loss, loss, pull)
            _derivatives(own, loss, source_loss, vectors[2], matrices[0], matrices[1])
            _likelihood(moments[gene], masks, starts, usable[gene], matrices, members, score, information)
            _to_raw_losses(pull, source_loss, score, information)
            for a in range(size):
                for b in range(size):
                    precision = prior_weight[gene] * prior_precision[a, b]
                    score[a] += precision * (prior_mean[gene, b] - own[b])
                    information[a, b] += precision
            invert(information, covariance[gene])
            gain, longest, turn = 0.0, 0.0, 0.0
            for a in range(size):
                turn += score[a] * step[a]
                step[a] = 0.0
                for b in range(size):
                    step[a] += covariance[gene, a, b] * score[b]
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
    """Write the losses, and each raw log loss's `pull` on the factor that all sources' losses share."""
    short_loops()
    n_channels = len(source_loss)
    n_losses = len(estimate) - n_channels
    pull[:] = 0.0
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
    """The covariance's derivative in a log spread or log loss is l r' + r l'. Write l and r as rows.

    The first rows of `right` are the covariance itself.
    """
    short_loops()
    n_channels = len(source_loss)
    left[:], right[:] = 0.0, 0.0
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
    """Write the score and the expected information, summed over the patterns."""
    short_loops()
    size, channels, places = len(score), members[0], members[1]
    left, right, solved_left, solved_right = matrices[0], matrices[1], matrices[2], matrices[3]
    score[:], information[:] = 0.0, 0.0
    for pattern in range(len(masks)):
        start = starts[pattern]
        count = moments[start]
        if count < 2:
            continue
        n_used = n_members = 0
        for channel in range(len(usable)):
            if masks[pattern] >> channel & 1:
                channels[n_used], places[n_used] = channel, n_members
                n_used += usable[channel]
                n_members += 1
        sums, products = start + 1, start + 1 + n_members
        implied, inverse, excess = matrices[4, :n_used, :n_used], matrices[5, :n_used, :n_used], matrices[6]
        for a in range(n_used):
            for b in range(a + 1):
                implied[a, b] = implied[b, a] = right[channels[a], channels[b]]
                product = moments[products + places[a] * (places[a] + 1) // 2 + places[b]]
                scatter = product - moments[sums + places[a]] * moments[sums + places[b]] / count
                scatter *= 1 + JITTER if a == b else 1
                excess[a, b] = excess[b, a] = scatter - (count - 1) * implied[a, b]
        invert(implied, inverse)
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
    _chain(pull, source_loss, score)
    for row in range(len(score)):
        _chain(pull, source_loss, information[row])
    for a in range(len(score)):
        for b in range(a):
            information[a, b], information[b, a] = information[b, a], information[a, b]
    for row in range(len(score)):
        _chain(pull, source_loss, information[row])


@subroutine
def _chain(pull: Floats, source_loss: Integers, gradient: Floats) -> None:
    short_loops()
    n_channels, of_sources = len(source_loss), 0.0
    for place in range(len(gradient) - n_channels):
        of_sources += gradient[n_channels + place] if _is_of_source(place, source_loss) else 0.0
    for place in range(len(gradient) - n_channels):
        gradient[n_channels + place] += pull[place] * of_sources
