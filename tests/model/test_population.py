"""Natural units, size histories and Demes models."""

import math
import pickle

import demes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from wfbridge import Epoch, Population


def test_the_conversions():
    humans = Population(10_000, generation_time=25)
    assert (humans.gamma(0.01), humans.s(100)) == (100, 0.01)
    assert humans.time(generations=2000) == humans.time(years=50_000) == 0.1
    assert (humans.generations(0.1), humans.years(0.1)) == (2000, 50_000)
    assert type(humans.gamma(0)) is float
    np.testing.assert_array_equal(humans.generations([[0, 1]]), [[0, 20_000]])
    assert pickle.loads(pickle.dumps(humans)) == humans


@pytest.mark.parametrize("h", [0, 0.5, 2])
def test_the_units_are_those_of_a_discrete_population(h):
    """No factor of two is lost: a bridge has the mean of the exact Wright-Fisher chain's."""
    s, counts, sizes = 0.02, (80, 280), [200] * 60 + [100] * 40 + [200] * 60

    def step(before, after):
        x = np.arange(2 * before + 1) / (2 * before)
        gain = x * (1 + s * (x + h * (1 - x))) / (1 + s * x * (x + 2 * h * (1 - x)))
        return stats.binom.pmf(np.arange(2 * after + 1), 2 * after, np.minimum(gain, 1)[:, None])

    steps = {(a, b): step(a, b) for a in (100, 200) for b in (100, 200)}
    chain = [steps[pair] for pair in zip([200, *sizes], sizes, strict=False)]
    forward, backward = np.eye(401)[list(counts)]
    for matrix in chain[:50]:
        forward = forward @ matrix
    for matrix in reversed(chain[50:]):
        backward = matrix @ backward
    x = np.arange(401) / 400
    mean = np.average(x, weights=forward * backward)
    spread = math.sqrt(np.average((x - mean) ** 2, weights=forward * backward))

    population = Population(200, history=[(60, 100), (100, 200)])
    bridge = population.bridge(0.2, 0.7, s=s, h=h, generations=160)
    drawn = bridge.sample(100_000, [population.time(generations=50)], rng=1).frequencies
    # Sampling error is 0.0005; the rest of the margin is for the diffusion approximation.
    assert drawn.mean() == pytest.approx(mean, abs=0.005)
    assert drawn.std() == pytest.approx(spread, abs=0.004)


def test_a_history_becomes_epochs_that_run_forward():
    population = Population(1000, history={1000: 4000, 500: 100, 2000: 7})
    assert population.history == ((0, 1000), (500, 100), (1000, 4000), (2000, 7))
    assert population.diffusion(s=0.01, h=0.2, generations=2000).epochs == (
        Epoch(0, 4, 10, 0.2),
        Epoch(0.5, 0.1, 10, 0.2),
        Epoch(0.75, 1, 10, 0.2),
    )
    assert population.diffusion(generations=500).epochs == (Epoch(),)
    assert Population(1000, history=[(0, 500)]).diffusion().epochs == (Epoch(size=0.5),)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Population(0), "N must be"),
        (lambda: Population(math.nan), "N must be"),
        (lambda: Population(10, generation_time=0), "generation_time"),
        (lambda: Population(10, history=[1, 2]), "pairs"),
        (lambda: Population(10, history=[(-1, 2)]), "a time in history"),
        (lambda: Population(10, history=[(1, 0)]), "a size in history"),
        (lambda: Population(10, history=[(1, 2), (1, 3)]), "two sizes"),
        (lambda: Population(10, history=[(1, 2)]).diffusion(), "changes size"),
        (lambda: Population(10).time(years=5), "generation_time"),
        (lambda: Population(10).time(), "either"),
        (lambda: Population(10).time(years=5, generations=1), "either"),
        (lambda: Population(10).gamma(-2), "s must be"),
        (lambda: Population(10).bridge(0, 1, generations=0), "generations must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


number = st.floats() | st.floats(0, 1e5)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(number, st.lists(st.tuples(number, number), max_size=3), number, number)
def test_any_numbers_give_a_bridge_or_a_clear_error(size, history, s, generations):
    try:
        bridge = Population(size, history=history).bridge(0, 1, s=s, generations=generations)
    except ValueError as error:
        assert any(words in str(error) for words in ("must", "too large", "two sizes"))
    else:
        assert bridge.duration == generations / (2 * size)
        assert {epoch.gamma for epoch in bridge.epochs} == {size * s}


def split(growth="exponential", **migration):
    """B leaves A while A is growing, and then grows itself."""
    builder = demes.Builder(time_units="years", generation_time=25)
    builder.add_deme(
        "A",
        epochs=[
            {"end_time": 100_000, "start_size": 7000},
            {"start_size": 20_000, "end_size": 3000, "size_function": growth},
        ],
    )
    epoch = {"start_size": 1000, "end_size": 30_000, "size_function": growth}
    builder.add_deme("B", ancestors=["A"], start_time=40_000, epochs=[epoch])
    if migration:
        builder.add_migration(**migration)
    return builder.resolve()


@pytest.mark.parametrize("growth", ["exponential", "linear"])
def test_a_deme_and_its_ancestor_are_cut_into_steps_with_the_same_drift(tmp_path, growth):
    graph = split(growth)
    demes.dump(graph, tmp_path / "model.yaml")
    population = Population.from_demes(tmp_path / "model.yaml", "B")
    assert (population.N, population.generation_time) == (30_000, 25)

    def size(ago):
        return graph["B" if ago < 1600 else "A"].size_at(25 * ago)

    starts, sizes = np.array(population.history).T
    assert (starts[-1], sizes[-1]) == (4000, 7000)
    for young, old, step in zip(starts, starts[1:], sizes, strict=False):
        drift = integrate.quad(lambda ago: 1 / size(ago), young, old)[0]
        assert (old - young) / step == pytest.approx(drift, rel=1e-9)
        assert step == pytest.approx(size(young + 1e-9), rel=0.026)


def test_what_a_demes_model_cannot_give_is_said(tmp_path):
    with pytest.raises(ValueError, match=r"\(A, B\)"):
        Population.from_demes(split())
    with pytest.raises(ValueError, match="not 'C'"):
        Population.from_demes(split(), "C")
    with pytest.raises(ValueError, match="the Demes model has 25"):
        Population.from_demes(split(), "A", generation_time=29)
    with pytest.warns(UserWarning, match="migration into B is ignored"):
        Population.from_demes(split(source="A", dest="B", rate=1e-4), "B")
    builder = demes.Builder.fromdict(split().asdict())
    builder.add_deme(
        "C", ancestors=["A", "B"], proportions=[0.5, 0.5], start_time=9, epochs=[{"start_size": 9}]
    )
    with pytest.raises(ValueError, match="several ancestors"):
        Population.from_demes(builder.resolve(), "C")
    for text in "", "demes: [", "a: 1":
        (tmp_path / "bad.yaml").write_text(text)
        with pytest.raises(ValueError, match="not a valid Demes file"):
            Population.from_demes(tmp_path / "bad.yaml")
