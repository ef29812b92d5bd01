"""Likelihoods from a Markov chain that follows the diffusion closely.

It has no negative term, so it loses nothing on unlikely data. It takes any kind of sample, and its
cost does not grow with the number of dates. docs/validation.md measures its error.
"""
