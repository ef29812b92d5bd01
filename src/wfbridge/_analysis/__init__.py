"""The laws of a diffusion: densities, absorption and first passage, and tools for them."""
