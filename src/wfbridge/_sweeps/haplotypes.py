"""A replicate as the bytes of ms text, a VCF or a tskit file."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

FORMATS = ("ms", "trees", "vcf")
_BLOCK = 2**20  # characters of ms text at a time


def ms_header(chromosomes: int, replicates: int, seed: int) -> bytes:
    """Readers take the two counts from the first line, as they would from ms's own command."""
    return f"ms {chromosomes} {replicates}\n{seed}\n".encode()


@dataclass(frozen=True)
class MsText:
    """The segregating sites of a replicate, with a bit for each sample that is 1 for any allele but
    the ancestral one. Iterating gives its text a block at a time, since that is eight times as
    large."""

    positions: Floats
    bits: NDArray[np.uint8]
    length: float

    def __iter__(self) -> Iterator[bytes]:
        count = len(self.positions)
        if not count:
            yield b"\n//\nsegsites: 0\n\n"
            return
        digits = len(f"{self.length:.0f}") + 1  # so that no two bases print alike
        yield f"\n//\nsegsites: {count}\npositions:".encode()
        for done in range(0, count, _BLOCK // digits):
            shares = (self.positions[done : done + _BLOCK // digits] / self.length).tolist()
            yield ((f" %.{digits}f" * len(shares)) % tuple(shares)).encode()
        yield b"\n"
        step = max(_BLOCK // count, 1)
        for done in range(0, len(self.bits), step):
            rows = np.unpackbits(self.bits[done : done + step], axis=1, count=count + 1) + ord("0")
            rows[:, -1] = ord("\n")
            yield rows.tobytes()


def trees_file(trees: Any) -> bytes:
    with tempfile.TemporaryFile() as file:  # tskit writes only to a real descriptor
        trees.dump(file)
        file.seek(0)
        return file.read()


def vcf(trees: Any, names: list[str] | None) -> bytes:
    """With the individuals called by their `names`, or by default as tskit calls them."""

    def from_one(positions: Any) -> Any:
        """tskit passes the length through this too, which must stay as it is."""
        return np.minimum(np.asarray(positions) + 1, trees.sequence_length)

    return str(trees.as_vcf(position_transform=from_one, individual_names=names)).encode()
