"""The cost and the error of a scan, from VCF to table.

python benchmarks/scan.py [LOCI ... | accuracy | single | further]

Each individual is pseudo-haploid and has its own date. Times are processor time.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

import scan_data
import wfbridge as wf
from scan_data import GENERATIONS, N
from yardstick import NORMALS

EXAMPLES = Path(__file__).parents[1] / "examples"
SPACING = 16  # of the values of gamma at which the exact likelihood is computed


def seconds_per_normal() -> float:
    """In processor time, as the scans are."""
    draw = np.random.default_rng(1).standard_normal
    return min(timeit.repeat(lambda: draw(NORMALS), timer=time.process_time, number=1)) / NORMALS


def command(what: str, target: float, *arguments: object, loci: int = 1) -> None:
    """The whole of `wfbridge fit`, in one process."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "wfbridge", "fit", *map(str, arguments), "--threads", "1"]
        before = seconds_per_normal()
        process = subprocess.Popen(
            [*words, "-o", Path(folder, "out.tsv")], stderr=subprocess.DEVNULL
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, words
    seconds, normal = usage.ru_utime + usage.ru_stime, (before + seconds_per_normal()) / 2
    print(
        f"{what}: {seconds:.1f} s, {seconds / loci / normal:.2g} normals a locus (target"
        f" {target:.0e}), at most {usage.ru_maxrss / 1e3:.0f} MB",
        flush=True,
    )


def cost(loci: int, target: float = 8e4, *options: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scan = scan_data.write_vcf(Path(folder), loci)
        command(
            f"{loci:,} loci {' '.join(options)}", target, *scan, "--min-maf", 0, *options, loci=loci
        )


def further() -> None:
    """Dominance, modes, ages and posteriors."""
    cost(1000, 5e6, "--h", "free")
    cost(1000, 1e6, "--modes")
    snp = EXAMPLES / "ancient.vcf", "--dates", EXAMPLES / "ancient.dates.tsv", "--locus", "snp15"
    europe = "--demes", EXAMPLES / "europe.yaml", "--generation-time", 25
    for option in "--origin", "--h":
        command(f"snp15 under europe.yaml, {option} free", 4e8, *snp, *europe, option, "free")
    horses = EXAMPLES / "horse.tsv", "--N", 2500, "--generation-time", 5, "--posterior"
    for locus in "ASIP", "MC1R":
        free = "--locus", locus, "--h", "free", "--origin", "free"
        command(f"the posterior of s, h and the age for {locus}", 1e9, *horses, *free)


def single() -> None:
    """One locus in a process that has started up."""
    rng, normal = np.random.default_rng(1), seconds_per_normal()
    ago = scan_data.dates(rng)
    calls = scan_data.calls(rng, scan_data.wright_fisher(rng, [0.1], 0.02, GENERATIONS), ago)
    deep = rng.binomial(5000, scan_data.wright_fisher(rng, [0.04], 0.2, 60, 500_000)[::10, 0])
    for name, study, size in (
        ("its own dates", wf.Study(ago, calls, 1, time_unit="generations_ago"), N),
        ("7 samples of 5,000", wf.Study(range(0, 61, 10), deep, 5000, time_unit="generation"), 5e5),
    ):
        began = time.process_time()
        (row,) = study.fit(wf.Population(size), discrete=size > N)
        seconds = time.process_time() - began
        print(f"a locus with {name}: s = {row['s']:.4f}, {seconds / normal:.2g} normals")


def exact(series: list[wf.TimeSeries], gammas: list[float]) -> list[tuple[float, float]]:
    """The maximum of each checked likelihood near its gamma, and the likelihood ratio."""
    grids = [SPACING * (round(gamma / SPACING) + np.arange(-2, 3)) for gamma in gammas]
    values = {}
    for gamma in np.unique([0, *np.ravel(grids)]).tolist():
        asked = [k for k, grid in enumerate(grids) if gamma == 0 or gamma in grid]
        column = wf.TimeSeries.log_likelihood_many(
            [series[k] for k in asked], [wf.Diffusion(gamma)]
        )
        values |= {(k, gamma): value for k, value in zip(asked, column[:, 0], strict=True)}
    found = []
    for k, grid in enumerate(grids):
        curve = Polynomial.fit(grid, [values[k, gamma] for gamma in grid], 4)
        best = min(curve.deriv().roots(), key=lambda root: abs(root - grid[2])).real
        found.append((best, 2 * (curve(best) - values[k, 0])))
    return found


def accuracy(loci: int = 24) -> None:
    rng = np.random.default_rng(2)
    ago = scan_data.dates(rng)
    for s in 0, 0.01, 0.03:
        paths = scan_data.wright_fisher(rng, rng.uniform(0, 1 - 20 * s, loci), s, GENERATIONS)
        calls = scan_data.calls(rng, paths, ago)
        study = wf.Study(ago, calls, 1, time_unit="generations_ago", min_maf=0.05)
        rows = [row for row in study.fit(wf.Population(N)) if row["status"] == "ok"]
        kept = (calls[int(row["locus"]) - 1] for row in rows)
        series = [wf.TimeSeries(-ago[one >= 0] / (2 * N), 1, one[one >= 0]) for one in kept]
        errors = [
            (
                abs(row["gamma"] - gamma) / (N * (row["s_high"] - row["s_low"]) / 3.92),
                abs(row["likelihood_ratio"] - ratio) / (0.05 + 0.005 * ratio),
            )
            for row, (gamma, ratio) in zip(
                rows, exact(series, [row["gamma"] for row in rows]), strict=True
            )
        ]
        of_s, of_ratio = np.max(errors, axis=0)
        print(
            f"s = {s}, {len(rows)} loci: s errs by at most {of_s:.1%} of its standard error (target"
            f" 2%), and the ratio by {of_ratio:.2f} of 0.05 + 0.5%",
            flush=True,
        )


if __name__ == "__main__":
    for choice in sys.argv[1:] or ["10000", "100000"]:
        {"accuracy": accuracy, "single": single, "further": further}.get(
            choice, lambda c=choice: cost(int(c))
        )()
