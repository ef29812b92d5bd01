"""A replicate as the bytes of ms text, a VCF or a tskit file."""

import tempfile
from typing import Any

import numpy as np

FORMATS = ("ms", "trees", "vcf")


def ms_header(chromosomes: int, replicates: int, seed: int) -> bytes:
    """Readers take the two counts from the first line, as they would from ms's own command."""
    return f"ms {chromosomes} {replicates}\n{seed}\n".encode()


def _ms(trees: Any) -> bytes:
    """Only the sites that segregate, with 1 for any allele but the ancestral one."""
    derived = trees.genotype_matrix() > 0
    segregating = derived.any(axis=1) & ~derived.all(axis=1)
    count = int(segregating.sum())
    if not count:
        return b"\n//\nsegsites: 0\n\n"
    digits = len(f"{trees.sequence_length:.0f}") + 1  # so that no two bases print alike
    shares = trees.sites_position[segregating] / trees.sequence_length
    positions = (f" %.{digits}f" * count) % tuple(shares.tolist())
    rows = np.full((trees.num_samples, count + 1), ord("\n"), np.uint8)
    rows[:, :-1] = derived[segregating].T.view(np.uint8) + ord("0")
    return f"\n//\nsegsites: {count}\npositions:{positions}\n".encode() + rows.tobytes()


def _trees(trees: Any) -> bytes:
    with tempfile.TemporaryFile() as file:  # tskit writes only to a real descriptor
        trees.dump(file)
        file.seek(0)
        return file.read()


def _vcf(trees: Any) -> bytes:
    def from_one(positions: Any) -> Any:
        """tskit passes the length through this too, which must stay as it is."""
        return np.minimum(np.asarray(positions) + 1, trees.sequence_length)

    return str(trees.as_vcf(position_transform=from_one)).encode()


def encoded(trees: Any, format: str) -> bytes:
    return {"ms": _ms, "trees": _trees, "vcf": _vcf}[format](trees)
