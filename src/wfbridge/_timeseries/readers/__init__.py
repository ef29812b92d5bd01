"""Readers of users' time-series files."""
