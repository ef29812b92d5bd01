"""The route that verify.py holds the engine to: it is right, declines, and sees a wrong model."""

import ast
import math

import numpy as np
import pytest
from scipy import stats

import independent
import path_laws as laws
import verify
import wfbridge as wf
from common import FULL, GENERAL, REFERENCE, ROOT


def multiprecision_cases():
    for case in REFERENCE["bridges"]:
        epochs = [(t, size, independent.diploid(gamma, h)) for t, size, gamma, h in case["epochs"]]
        law = {"levels": case["quantiles"], "cdf": REFERENCE["probabilities"]}
        yield case | law | {"epochs": epochs, "mutation": (0, 0)}
    yield from GENERAL["bridges"]


def is_quick_case(case):
    """Dominance, a bottleneck, and mutation at one boundary with absorption at the other."""
    return (case["start"], case["end"], case["duration"]) in {
        (0, 0.9, 0.3),
        (0.1, 0.6, 0.1),
        (0.6, 0, 0.2),
    }


@pytest.mark.parametrize("case", [c for c in multiprecision_cases() if FULL or is_quick_case(c)])
def test_the_route_gives_the_multiprecision_laws(case):
    keys = "epochs", "mutation", "start", "end", "duration", "s"
    law = independent.marginal(*(case[key] for key in keys))
    assert law.cdf(case["levels"]) == pytest.approx(case["cdf"], abs=1e-6)


def test_a_long_neutral_bridge_has_the_stationary_law_of_its_epoch():
    law = independent.marginal([(0, 1, [0]), (1, 2, [0])], (0.1, 1.5), 0.9, 0, 41, 21)
    levels = [1e-30, 1e-6, 0.01, 0.3, 0.9]
    assert law.cdf(levels) == pytest.approx(stats.beta(0.2, 3).cdf(levels), abs=1e-6)


def test_a_brief_excursion_has_the_law_of_a_squared_bessel_bridge():
    law = independent.marginal([(0, 1, [0])], (0, 0), 0, 0, 1e-8, 0.25e-8)
    exact, p = stats.gamma(2, scale=0.25 * 0.75 * 1e-8 / 2), [0.001, 0.2, 0.5, 0.99]
    assert law.cdf(exact.ppf(p)) == pytest.approx(p, abs=1e-6)


def test_a_model_is_declined_if_no_two_resolutions_agree(monkeypatch):
    coarse = [independent.Resolution(spacing, 1e-2, 1e-2) for spacing in (0.5, 0.35)]
    monkeypatch.setattr(independent, "RESOLUTIONS", coarse)
    with pytest.raises(independent.Declined, match="resolutions differ"):
        independent.marginal_of(wf.Diffusion(100).bridge(0.01, 0.8, 0.1), 0.05)


def test_a_model_is_declined_if_it_takes_too_many_steps(monkeypatch):
    monkeypatch.setattr(independent.solution, "MOST_STEPS", 5)
    with pytest.raises(independent.Declined, match="too many steps"):
        independent.marginal_of(wf.Diffusion(100).bridge(0.01, 0.8, 0.1), 0.05)


def test_the_engine_meets_the_route_and_a_slightly_wrong_model_does_not():
    def bridge(gamma=300, size=0.5, theta=0.4):
        epochs = [wf.Epoch(0, 1, gamma, 0.3), wf.Epoch(0.01, size, gamma, 0.3)]
        return wf.Diffusion.piecewise(epochs, mutation=(theta, 0)).bridge(0, 0.9, 0.04)

    def score(bridge, n=20_000):
        draws = bridge.sample(n, [0.02], rng=1).frequencies[:, 0]
        return laws.gap_from(reference, draws) * math.sqrt(n)

    reference = independent.marginal_of(bridge(), 0.02)
    assert verify.marginal_error(bridge().marginal(0.02), reference) < verify.MARGINAL_LIMIT
    for wrong in bridge(gamma=300.1), bridge(size=0.501), bridge(theta=0.41):
        assert verify.marginal_error(wrong.marginal(0.02), reference) > verify.MARGINAL_LIMIT
    assert score(bridge()) < laws.KOLMOGOROV_LIMIT < score(bridge(gamma=315))


@pytest.mark.parametrize(
    ("marginal", "declined", "passes"),
    [(1e-7, 1, True), (2e-5, 0, False), (np.nan, 0, False), (1e-7, 2, False)],
)
def test_verify_fails_on_a_disagreement_or_too_few_models(marginal, declined, passes, capsys):
    met = [verify.Comparison(0.01, error, 1e-6, 1) for error in (1e-8, marginal)]
    results = [verify.Result(0.01, 0, None, c) for c in met + [None] * declined]
    assert verify.report_independent(results, 10_000) == passes
    assert f"2 of {2 + declined} models met" in capsys.readouterr().out


def test_the_route_imports_nothing_of_the_project():
    imported = set()
    for path in (ROOT / "tests" / "independent").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    assert imported == {"itertools", "math", "numpy", "scipy", "typing"}
