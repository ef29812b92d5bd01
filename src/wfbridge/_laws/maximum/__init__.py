"""The maximum of a bridge."""
