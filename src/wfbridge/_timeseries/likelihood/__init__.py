"""The likelihood of samples through time."""
