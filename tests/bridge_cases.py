"""What the tests of a Bridge share: reference cases, random bridges and a test of the law."""

import numpy as np
import pytest
from hypothesis import strategies as st
from numpy.polynomial import polynomial
from scipy import stats

import wfbridge as wf
from common import FULL, REFERENCE

PROBABILITIES = np.array(REFERENCE["probabilities"])
full_only = pytest.mark.skipif(not FULL, reason="set WFBRIDGE_FULL=1")
THREE_WELLS = (0.1, 0.3, 0.5, 0.72, 0.9)  # zeros of sigma
BOTTLENECK = [(0, 1, 20, 0.5), (0.04, 0.1, 20, 0.5), (0.05, 2, 20, 0.5)]


def bridge(model, start, end, duration):
    """`model` is gamma, (gamma, h), or a list of epochs (start, size, gamma, h)."""
    if isinstance(model, list):
        diffusion = wf.Diffusion.piecewise([wf.Epoch(*epoch) for epoch in model])
    else:
        diffusion = wf.Diffusion(*np.atleast_1d(model))
    return diffusion.bridge(start, end, duration)


def with_zeros(strength, *zeros):
    """A sigma whose last zero is stable if `strength`, its greatest size, is positive."""
    sigma = polynomial.polyfromroots(zeros)
    return (-strength * sigma / np.abs(polynomial.polyval(np.linspace(0, 1), sigma)).max()).tolist()


def reference_bridge(case):
    return bridge(case["epochs"], case["start"], case["end"], case["duration"])


def reference_case(gamma, start, end):
    return next(
        case
        for case in REFERENCE["bridges"]
        if (case["epochs"], case["start"], case["end"]) == ([[0, 1, gamma, 0.5]], start, end)
    )


def law_p_value(case, early, late):
    """The least p-value of the quantiles, the mean and the squared jump of draws at s and t."""
    counts = np.bincount(np.searchsorted(case["quantiles"], early), minlength=16).cumsum()[:-1]
    law = stats.binom(early.size, PROBABILITIES)
    p_values = [2 * np.minimum(law.cdf(counts), law.sf(counts - 1)).min()]
    for values, mean in ((early, case["mean"]), ((late - early) ** 2, case["jump"])):
        p_values.append(stats.ttest_1samp(values, mean).pvalue)
    return min(p_values)


frequencies = st.sampled_from([0.0, 1.0, 1e-12, 1 - 1e-12]) | st.floats(0, 1)


@st.composite
def bridges(draw, strongest=100.0):
    duration = 10 ** draw(st.floats(-6, 0))
    shares = draw(st.lists(st.floats(0.01, 1.2), max_size=2, unique=True))
    epochs = [
        (
            start,
            10 ** draw(st.floats(-0.5, 0.5)),
            draw(st.just(0.0) | st.floats(-strongest, strongest)),
            draw(st.sampled_from([0.5, 0.0, 1.0]) | st.floats(-1, 2)),
        )
        for start in sorted({0.0, *(share * duration for share in shares)})
    ]
    return bridge(epochs, draw(frequencies), draw(frequencies), duration)
