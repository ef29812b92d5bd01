"""The compiled modules, built from src/_core, and their stubs."""
