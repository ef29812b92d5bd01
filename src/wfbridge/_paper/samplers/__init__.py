"""The paper's two rejection samplers."""
