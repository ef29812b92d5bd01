"""Turn an `rng` argument (SPEC 7) into the one integer that all paths derive from."""

import numpy as np
from numpy.typing import NDArray

from . import _checks

Rng = int | np.integer | np.random.SeedSequence | np.random.Generator | None


def resolve(rng: Rng) -> int:
    """An integer seed that, given as `rng`, repeats the draws. A Generator is advanced."""
    if rng is None or isinstance(rng, np.random.SeedSequence | np.random.Generator):
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    try:
        return _checks.count("rng", rng, high=2**1024)
    except TypeError:
        raise TypeError(
            f"rng must be None, an integer, a SeedSequence or a Generator, not {rng!r:.60}"
        ) from None


def key(seed: int) -> NDArray[np.uint64]:
    """The engine's 128-bit key. A seed below 2**64 gives the draws of the C interface."""
    if seed >= 2**128:
        return np.random.SeedSequence(seed).generate_state(2, np.uint64).astype(np.uint64)
    return np.array([seed % 2**64, seed >> 64], dtype=np.uint64)
