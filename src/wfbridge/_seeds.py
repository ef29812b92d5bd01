"""Turn an `rng` argument into the one integer that all paths derive from."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from . import _checks

_LARGEST = 2**1024
_Source = np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
Rng = int | np.integer | Sequence[int] | NDArray[np.integer] | _Source | None


def resolve(rng: Rng) -> int:
    """An integer seed that, given as `rng`, repeats the draws. A generator is advanced."""
    try:
        if not (rng is None or isinstance(rng, _Source)):
            if _checks.is_scalar(rng):
                return _checks.count("rng", rng, high=_LARGEST)
            if not isinstance(rng, Sequence | np.ndarray):
                raise TypeError
            words = np.array(rng, dtype=object).ravel()
            rng = [_checks.count("each of rng", word, high=_LARGEST) for word in words]
    except TypeError:
        raise TypeError(
            "rng must be None, an integer or a sequence of them, a SeedSequence, a BitGenerator or"
            f" a Generator, not {rng!r:.60}"
        ) from None
    return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")


def key(seed: int) -> NDArray[np.uint64]:
    """The engine's 128-bit key. A seed below 2**64 gives the draws of the C interface."""
    if seed >= 2**128:
        return np.random.SeedSequence(seed).generate_state(2, np.uint64).astype(np.uint64)
    return np.array([seed % 2**64, seed >> 64], dtype=np.uint64)
