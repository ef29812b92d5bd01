"""Likelihoods from a Markov chain that follows the diffusion closely, for scans.

It has no negative term, so it loses nothing on unlikely data, and its cost does not grow with the
number of dates. Its error is not checked for each locus: docs/validation.md measures it.
"""
