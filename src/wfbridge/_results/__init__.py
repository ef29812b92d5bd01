"""Drawn paths, with their files and plots."""
