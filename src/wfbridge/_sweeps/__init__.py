"""Whole allele histories, and the files of coalescent simulators."""
