"""What to say when an optional package is missing."""

_PACKAGES = {
    "plot": "matplotlib",
    "precise": "python-flint",
    "demes": "demes",
    "stdpopsim": "stdpopsim",
    "trees": "msprime",
    "vcf": "cyvcf2",
}


def missing(extra: str, need: str) -> ImportError:
    """wfbridge is on no package index, so its extras are named by the path of a checkout."""
    return ImportError(
        f'{need}: pip install ".[{extra}]" in a checkout of wfbridge, or pip install'
        f" {_PACKAGES[extra]}"
    )
