"""The paper's own methods: neutral expansions, more digits, deconvolution and rejection."""
