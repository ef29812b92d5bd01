"""What all the tests share: where files are, the reference values, and how much to run."""

import json
import os
from pathlib import Path

from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
# Computed in multiprecision by expanding the generator in Gegenbauer polynomials, with more terms
# and digits until the values stopped moving; the maxima and the likelihoods in doubles, by Galerkin
# and collocation methods. The bridges' figures and the likelihoods are good to about 1e-7.
REFERENCE = json.loads((DATA / "reference.json").read_text())
FULL = os.environ.get("WFBRIDGE_FULL") == "1"


def examples(count):
    """Seeded settings for a property test."""
    return settings(
        max_examples=count * (20 if FULL else 1),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
