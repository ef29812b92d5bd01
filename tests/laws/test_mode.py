"""Bridge.mode: the global minimum of the Onsager-Machlup action."""

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, optimize

import wfbridge as wf
from bridge_cases import BOTTLENECK, bridge, bridges, full_only, with_zeros
from common import examples
from wfbridge._laws import mode


def potential(y, gamma, h=0.5):
    x = np.sin(y / 2) ** 2
    sigma = 2 * gamma * (h + (1 - 2 * h) * x)
    return 3 / (8 * np.sin(y) ** 2) + x * (1 - x) * (sigma**2 + 2 * gamma * (1 - 2 * h)) / 2


def angle(x):
    return np.arccos(1 - 2 * np.asarray(x))


@pytest.mark.parametrize("duration", [1e-6, 0.1, 2, 50])
def test_the_neutral_mode_from_0_to_0_is_the_closed_form(duration):
    # 1 - 2x is a multiple of cosh(k t) or cos(k t), and x leaves 0 at the speed sqrt(3) / 4.
    k = optimize.brentq(lambda k: k * np.tanh(k * duration / 2) - 3**0.5 / 2, 0, 1e5, xtol=1e-14)
    t = np.linspace(0, duration, 41)
    expected = np.sinh(k * t / 2) * np.sinh(k * (duration - t) / 2) / np.cosh(k * duration / 2)
    assert bridge(0, 0, 0, duration).mode(t) == pytest.approx(expected, abs=1e-6 * expected.max())


@pytest.mark.parametrize(
    ("gamma", "h", "start", "end", "duration"),
    [(100, 0.5, 0.01, 0.8, 0.1), (30, 0, 0.05, 0.8, 0.3), (20, 2, 0.1, 0.6, 0.3)],
)
def test_the_mode_solves_the_papers_equation(gamma, h, start, end, duration):
    t = np.linspace(0, duration, 201)
    y = angle(bridge((gamma, h), start, end, duration).mode(t))

    def motion(_, state):
        return state[1], potential(state[0] + 1e-30j, gamma, h).imag / 1e-30

    solution = integrate.solve_bvp(
        motion,
        lambda first, last: [first[0] - angle(start), last[0] - angle(end)],
        t,
        [y, np.gradient(y, t)],
        tol=1e-7,
        max_nodes=50_000,
    )
    assert solution.success
    assert y == pytest.approx(solution.sol(t)[0], abs=1e-6)


def test_with_epochs_the_mode_minimises_the_action():
    t = np.linspace(0, 0.1, 101)
    size = np.repeat([1, 0.1, 2], [40, 10, 50])

    def action(inner):
        y = np.insert(inner, [0, 99], angle([0.1, 0.6]), axis=-1)
        dt, x = 0.001 / size, np.sin(y / 2) ** 2
        running = np.diff(y) ** 2 / (2 * dt) + dt * potential(
            y[..., 1:] - np.diff(y) / 2, 20 * size
        )
        return running.sum(axis=-1) - (20 - 2) * x[..., 40] - (2 - 40) * x[..., 50]

    best = optimize.minimize(
        action,
        np.linspace(angle(0.1), angle(0.6), 101)[1:-1],
        jac=lambda y: action(y + 1e-30j * np.eye(99)).imag / 1e-30,
    )
    assert angle(bridge(BOTTLENECK, 0.1, 0.6, 0.1).mode(t))[1:-1] == pytest.approx(best.x, abs=2e-4)


@pytest.mark.parametrize(("start", "side"), [(0.499, 0), (0.501, 1)])
def test_of_two_routes_the_better_is_taken(start, side):
    assert abs(bridge(60, start, 0.5, 0.5).mode([0.25])[0] - side) < 0.01


@pytest.mark.parametrize("gamma", [1e3, pytest.param(1e5, marks=full_only)])
def test_a_strong_sweep_waits_in_the_well_and_then_is_logistic(gamma):
    duration = 1e2 / gamma
    x = bridge(gamma, 0, 0.9, duration).mode([duration / 2, duration - np.log(9) / gamma])
    assert x == pytest.approx([3**0.5 / 4 / gamma, 0.5], rel=1e-2)


def test_a_very_long_wait_settles_in_the_well():
    gamma, h = -2800, 2.4
    well = optimize.minimize_scalar(potential, bracket=(1e-3, 1e-2, 0.1), args=(gamma, h)).x
    assert angle(bridge((gamma, h), 2e-6, 0.015, 0.65).mode([0.3])) == pytest.approx(well, abs=1e-7)


def test_a_slow_fixation_crosses_in_the_middle():
    x = bridge(-1e3, 0, 1, 0.2).mode(401)
    assert x == pytest.approx(1 - x[::-1], abs=1e-7)
    assert np.all(np.diff(x) > -1e-9)


@pytest.mark.parametrize(("start", "end"), [(0, 1 - 2e-3), (2e-3, 1), (1 - 1e-3, 0)])
def test_a_crossing_of_both_wells_keeps_its_energy(start, end):
    t = np.linspace(0, 0.15, 3001)
    y = angle(bridge(100, start, end, 0.15).mode(t))
    energy = (potential(y[1:-1], 100) - ((y[2:] - y[:-2]) / 1e-4) ** 2 / 2)[100:-100]
    assert np.ptp(energy) < 0.05
    assert (y[0], y[-1]) == pytest.approx(angle([start, end]))
    assert np.abs(np.diff(np.cos(y), 2)).max() < 1e-4


def test_strong_overdominance_holds_the_mode_at_the_equilibrium():
    assert bridge((1e3, 2), 0, 1, 0.05).mode([0.025])[0] == pytest.approx(2 / 3, abs=1e-3)


def test_the_mode_does_not_depend_on_the_times():
    b = bridge(50, 0.2, 0.7, 0.1)
    assert b.mode([0.03])[0] == pytest.approx(b.mode(11)[3], abs=1e-14)


def test_selection_of_degree_six_solves_the_same_equation():
    sigma = np.polynomial.Polynomial([30, -100, 50, 150, -75, -200, 175])
    t = np.linspace(0, 0.3, 201)
    y = angle(wf.Diffusion(selection=sigma.coef).bridge(0.1, 0.8, 0.3).mode(t))

    def motion(_, state):
        x = np.sin((state[0] + 1e-30j) / 2) ** 2
        v = 3 / (32 * x * (1 - x)) + x * (1 - x) * (sigma(x) ** 2 + sigma.deriv()(x)) / 2
        return state[1], v.imag / 1e-30

    def ends(first, last):
        return [first[0] - angle(0.1), last[0] - angle(0.8)]

    solution = integrate.solve_bvp(motion, ends, t, [y, np.gradient(y, t)], tol=1e-7, max_nodes=1e5)
    assert solution.success
    assert y == pytest.approx(solution.sol(t)[0], abs=1e-6)


def least_action(height, low, high, duration):
    """With the energy conserved, over the direct route and a detour to each well."""

    def by_way_of(turn):
        legs = [np.linspace(*ends, 2001) for ends in ((low, turn), (turn, high))]
        floor = min(height(leg).min() for leg in legs)

        def loss(log_gap):
            energy = floor - np.exp(log_gap)
            moves = (integrate.simpson(np.sqrt(2 * (height(leg) - energy)), x=leg) for leg in legs)
            return -sum(map(abs, moves)) - energy * duration

        return -optimize.minimize_scalar(loss, bounds=(-15, 25), method="bounded").fun

    y = np.linspace(2e-3, np.pi - 2e-3, 50_000)
    rising = np.diff(height(y)) > 0
    well = min([low, *y[1:-1][~rising[:-1] & rising[1:]]], key=by_way_of)
    bounds = well - 0.1, well + 0.1  # a path in a hurry turns short of the bottom
    return min(by_way_of(well), optimize.minimize_scalar(by_way_of, bounds=bounds).fun)


@pytest.mark.parametrize(
    ("sigma", "start", "end", "duration"),
    [
        # Slower than the coarse grid follows.
        (with_zeros(-1529, 0.0280, 0.2412, 0.5374, 0.7650), 0.7444, 0.6502, 0.0475),
        # A false basin vanishes on a finer mesh.
        (with_zeros(-1009, 0.1619, 0.2080, 0.3199, 0.5644, 0.5648, 0.9569), 0.3389, 0.0027, 1.1545),
        # Twin wells, symmetric only to rounding; then with lower wells outside the ends.
        (with_zeros(300, 0.3, 0.5, 0.7), 0.9, 0.28, 0.4),
        (with_zeros(-1500, 0.1, 0.3, 0.5, 0.7, 0.9), 0.25, 0.74, 0.2),
    ],
)
def test_among_several_wells_the_mode_has_the_least_action(sigma, start, end, duration):
    sigma = np.polynomial.Polynomial(sigma)

    def height(y):
        x = np.sin(y / 2) ** 2
        return 3 / (32 * x * (1 - x)) + x * (1 - x) * (sigma(x) ** 2 + sigma.deriv()(x)) / 2

    t = duration * np.sin(np.linspace(0, np.pi / 2, 200_001)) ** 2
    y = angle(wf.Diffusion(selection=sigma.coef).bridge(start, end, duration).mode(t))
    found = np.sum(np.diff(y) ** 2 / np.diff(t) / 2 + np.diff(t) * height(y[1:] - np.diff(y) / 2))
    expected = least_action(height, *sorted(angle([start, end])), duration)
    assert found == pytest.approx(expected, abs=0.01)


def test_across_a_change_of_strong_selection_the_speed_jumps_by_the_drift():
    b, step = bridge([(0, 1, 3e3, 0.5), (0.002, 10, 3e3, 0.5)], 0.01, 0.9, 0.0025), 1e-6
    y = angle(b.mode(0.002 + step * np.arange(-2, 3)))
    before, after = (y[0] - 4 * y[1] + 3 * y[2]) / 2, (4 * y[3] - y[4] - 3 * y[2]) / 2
    jump = (10 * after - before) / step  # on the clock of drift
    assert jump == pytest.approx((3e4 - 3e3) * np.sin(y[2]) / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("setting", "value", "arguments"),
    [
        ("action._SHORTEST_MOVE", 2, (100, 0.01, 0.8, 0.1)),  # no move lowers the action
        ("path._BUDGET", 2000, (100, 0.01, 0.8, 0.1)),
        ("path._MOST_ROUNDS", 1, (100, 0, 1 - 2e-3, 0.15)),
    ],
)
def test_an_iteration_that_does_not_converge_is_refused(monkeypatch, setting, value, arguments):
    monkeypatch.setattr(f"wfbridge._laws.mode.{setting}", value)
    with pytest.raises(ValueError, match="did not settle"):
        bridge(*arguments).mode()


def test_meshes_that_agree_short_of_their_minima_are_not_believed(monkeypatch):
    descend = mode.action.descend

    def idle(mesh, y, most_work):
        return descend(mesh, y, most_work)._replace(y=y, last_step=1e-3)

    monkeypatch.setattr(mode.action, "descend", idle)
    monkeypatch.setattr(mode.path, "_BUDGET", 2e5)
    with pytest.raises(ValueError, match="did not settle"):
        bridge(100, 0.01, 0.8, 0.1).mode()


@examples(8)
@given(bridges())
def test_the_mode_of_any_bridge_joins_its_ends(b):
    x = b.mode(17)
    assert np.all((x >= 0) & (x <= 1))
    assert (x[0], x[-1]) == (b.start, b.end)


def test_a_costlier_route_that_slides_for_ever_does_not_use_up_the_budget():
    changes = [(0, 41.445), (0.0064689, 17.856), (0.0115675, 0.044773), (0.0129628, 82.4)]
    diffusion = wf.Diffusion.piecewise(wf.Epoch(t, size, 9285, 1) for t, size in changes)
    path = diffusion.bridge(1e-6, 0.0289, 0.014271).mode([0.003, 0.009])
    # It waits at the bottom of the well, where 3 / (32 x) + 2 (size gamma)^2 x is least.
    assert path == pytest.approx([3**0.5 / 8 / (size * 9285) for _, size in changes[:2]], rel=1e-3)
