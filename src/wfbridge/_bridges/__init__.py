"""Bridges: the class, its laws, and the paper's two samplers."""
