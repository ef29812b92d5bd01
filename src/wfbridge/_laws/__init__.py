"""Distributions and probabilities: of transitions, absorption, passages and bridges."""
