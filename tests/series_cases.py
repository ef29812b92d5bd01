"""Reference values and hypothesis strategies for the tests of the series and densities."""

import json
import os
from pathlib import Path

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

REFERENCE = json.loads((Path(__file__).parent / "data" / "reference.json").read_text())
FULL = os.environ.get("WFBRIDGE_FULL") == "1"


def examples(count):
    return settings(
        max_examples=count * (20 if FULL else 1),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


frequencies = st.one_of(st.floats(0, 1), powers(-320, 0), powers(-17, 0).map(lambda gap: 1 - gap))
times = st.one_of(powers(-4, 2), powers(-299, 308))
junk = st.one_of(
    st.floats(), st.integers(), st.none(), st.text(max_size=2), st.lists(st.floats(), max_size=2)
)
