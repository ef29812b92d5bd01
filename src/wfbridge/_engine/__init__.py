"""The C engine from Python: threads, bridges, forward paths and densities."""
