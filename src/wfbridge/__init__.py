"""Wright-Fisher diffusion bridges: allele-frequency paths conditioned on their end points."""

import importlib

# Where each public name lives. Names load on first use, which keeps `import wfbridge` quick.
_HOMES = {
    "Bridge": "_bridge",
    "Diffusion": "_diffusion",
    "Epoch": "_model",
    "Histories": "_histories",
    "Paths": "_paths",
    "Population": "_population",
    "Sweep": "_sweep",
    "TimeSeries": "_series",
}
_MODULES = ("capi", "kingman", "neutral")

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
