"""What a hundred epochs cost, in NumPy normals, on one thread with set-up included."""

import functools
from pathlib import Path

import numpy as np

import wfbridge as wf
from yardstick import in_normals

N, GENERATIONS, PATHS, POINTS = 7310, 2000, 10_000, 1001
EUROPE = Path(__file__).parents[1] / "examples" / "europe.yaml"


def stepped(ago: np.ndarray, sizes: np.ndarray) -> wf.Population:
    return wf.Population(N, history=zip(ago, sizes, strict=True))


POPULATIONS = {
    "Europe, 130 epochs": wf.Population.from_demes(EUROPE, N=N),
    "Exponential growth, 100": stepped(np.linspace(0, 1000, 100), np.geomspace(1e6, 5e3, 100)),
    "Linear growth, 100": stepped(np.linspace(0, 1500, 100), np.linspace(1e5, 2e3, 100)),
    "Skyline, 100": stepped(
        np.r_[0, np.geomspace(10, 1e4, 99)], 10 ** np.random.default_rng(1).uniform(3.5, 5, 100)
    ),
    "Constant, N = 10,000": wf.Population(10_000),
}


def bridge(population: wf.Population) -> wf.Bridge:
    return population.bridge(0.01, 0.8, s=0.01, generations=GENERATIONS)


def bridges(population: wf.Population) -> object:
    return bridge(population).sample(PATHS, POINTS, rng=1, threads=1)


def mutating_bridges(population: wf.Population) -> object:
    ends = population.bridge(0, 0.8, s=0.01, u=1e-6, v=1e-6, generations=GENERATIONS)
    return ends.sample(PATHS, POINTS, rng=1, threads=1)


def forward_paths(population: wf.Population) -> object:
    ends = bridge(population)
    diffusion = wf.Diffusion.piecewise(ends.epochs)
    return diffusion.sample(0.01, ends.duration, PATHS, POINTS, rng=1, threads=1)


def history(s: float, population: wf.Population) -> object:
    return wf.Sweep(population, end=0.8, s=s).sample(1, rng=1, threads=1)


def density(population: wf.Population) -> object:
    ends = bridge(population)
    return wf.Diffusion.piecewise(ends.epochs).logpdf(0.01, 0.8, ends.duration)


def marginal(population: wf.Population) -> object:
    ends = bridge(population)
    return ends.marginal(ends.duration / 2).mean()


def fixation(population: wf.Population) -> object:
    return wf.Diffusion.piecewise(bridge(population).epochs).fixation_probability(0.01)


# Each job, with the points that it draws if its cost is given for each.
JOBS = {
    "10,000 bridges, a point (target: 2)": (bridges, PATHS * POINTS),
    "the same from 0, u = v = 1e-6": (mutating_bridges, PATHS * POINTS),
    "10,000 forward paths, a point": (forward_paths, PATHS * POINTS),
    "one history, s = 0.01 (2.5e6; 2e5)": (functools.partial(history, 0.01), 1),
    "one history, s = 0.05 (2.5e6; 2e5)": (functools.partial(history, 0.05), 1),
    "a transition density": (density, 1),
    "a marginal's mean": (marginal, 1),
    "the fixation probability (5e7)": (fixation, 1),
}


def main() -> None:
    for name, population in POPULATIONS.items():
        print(name)
        for job, (function, points) in JOBS.items():
            cost = in_normals(functools.partial(function, population)) / points
            print(f"  {job:40}{cost:10.3g}", flush=True)


if __name__ == "__main__":
    main()
