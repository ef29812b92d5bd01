"""What all the tests share: where files are, the reference values, and how much to run."""

import json
import os
from pathlib import Path

from hypothesis import HealthCheck, settings

import wfbridge as wf

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
# Computed in multiprecision by expanding the generator in Gegenbauer polynomials, with more terms
# and digits until the values stopped moving; the maxima and the likelihoods in doubles, by Galerkin
# and collocation methods. The bridges' figures and the likelihoods are good to about 1e-7.
REFERENCE = json.loads((DATA / "reference.json").read_text())
# With mutation or polynomial selection: in multiprecision by Jacobi polynomials, and the
# likelihoods by collocation in doubles. An epoch is (start, size, the coefficients of sigma).
GENERAL = json.loads((DATA / "general.json").read_text())
FULL = os.environ.get("WFBRIDGE_FULL") == "1"


def general_diffusion(case):
    """The model of a case in GENERAL."""
    epochs = [wf.Epoch(start, size, selection=sigma) for start, size, sigma in case["epochs"]]
    return wf.Diffusion.piecewise(epochs, mutation=case["mutation"])


def examples(count):
    """Seeded settings for a property test."""
    return settings(
        max_examples=count * (20 if FULL else 1),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
