"""One exponent for a run of brief epochs that differ in size alone: the Magnus expansion.

An epoch's matrix is exp(a S + b D), where S generates selection and mutation, D drift, a is its
span and b its span over its size. A product of these is the exponential of

    (sum of a) S + (sum of b) D + w [S, D] + w' [S, [S, D]] + w'' [D, [S, D]] + ...

The weights come from the logarithm of the path (a, b)'s iterated integrals, and the nested brackets
do not depend on the sizes. A word in S and D is numbered in binary, with S as 0.
"""

from collections.abc import Sequence

import numpy as np

from ...._checks import Floats
from ...._model import NO_MUTATION, Mutation, Selection
from .chebyshev import mutation_of_modes, selection_of_modes

ORDER = 6  # letters in the longest bracket


def cut(increments: Floats, lengths: Floats, parts: int) -> list[Floats]:
    """A path of rows (a, b) with these `lengths`, cut into `parts` of equal length."""
    ends = np.cumsum(lengths)
    cuts = np.arange(parts + 1)[:, None] * (ends[-1] / parts)
    shares = np.clip((cuts - ends) / lengths + 1, 0, 1)
    shares[0], shares[-1] = 0, 1
    return [(share[:, None] * increments)[share > 0] for share in shares[1:] - shares[:-1]]


def weights(paths: Sequence[Floats]) -> Floats:
    """For each path of rows (a, b), the weights of S, D and the `brackets`."""
    increments = np.zeros((2, len(paths), max(map(len, paths))))
    for number, path in enumerate(paths):
        increments[:, number, : len(path)] = path.T
    first, *higher = _logarithm(_iterated_integrals(increments))
    # By Dynkin's lemma a word of k letters may be replaced by its nested bracket over k.
    nested = [(words[1::4] - words[2::4]) / k for k, words in enumerate(higher, 2)]
    return np.concatenate([first, *nested]).T


def _joined(left: Floats, right: Floats) -> Floats:
    """The coefficients of each word of `left` followed by each of `right`."""
    return (left[:, None] * right).reshape(-1, *right.shape[1:])


def _iterated_integrals(increments: Floats) -> list[Floats]:
    """The product of the exponentials, as the coefficients of the words of each length from 1."""
    totals: list[Floats] = []
    earlier: list[Floats] = []  # the same before each epoch
    for k in range(1, ORDER + 1):
        gain = increments / k
        for j, before in enumerate(earlier, 1):
            gain = _joined(gain + before, increments / (k - j))
        running = gain.cumsum(axis=-1)
        earlier.append(running - gain)
        totals.append(running[..., -1])
    return totals


def _logarithm(series: list[Floats]) -> list[Floats]:
    """log(1 + series), by Horner's rule. Each round gives words one letter longer."""
    total: list[Floats] = []
    for power in range(ORDER, 0, -1):
        inner, total = total, [words / power for words in series[: len(total) + 1]]
        for k in range(1, len(total)):
            for j in range(k):
                total[k] -= _joined(series[j], inner[k - 1 - j])
    return total


def brackets(sigma: Selection, degree: int, mutation: Mutation = NO_MUTATION) -> Floats:
    """[S, D], [S, [S, D]], [D, [S, D]] and so on, on the first neutral eigenfunctions.

    There D is diagonal and S adds few degrees, so with spare modes truncation spoils no entry.
    """
    count = degree + 1 + len(sigma.coefficients) * (ORDER // 2)
    selection = selection_of_modes(sigma, count)
    if mutation:
        selection += mutation_of_modes(mutation, count)
    rates = -np.arange(count) * np.arange(-1.0, count - 1) / 2
    with_drift = rates[:, None] - rates
    result = np.empty((2 ** (ORDER - 1) - 1, count, count))
    result[0] = -with_drift * selection
    for words in (2**k for k in range(ORDER - 2)):
        shorter, by_s, by_d = (result[k * words - 1 :][:words] for k in (1, 2, 3))
        np.matmul(selection, shorter, out=by_s)
        by_s -= np.matmul(shorter, selection, out=by_d)
        np.multiply(with_drift, shorter, out=by_d)
    return result
