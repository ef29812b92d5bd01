"""Wright-Fisher diffusion bridges: allele-frequency paths conditioned on their end points.

>>> import wfbridge as wf
>>> bridge = wf.Diffusion(gamma=100).bridge(start=0.01, end=0.8, duration=0.1)
>>> bridge.sample(1000, rng=1).frequencies.shape
(1000, 101)
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Bridge",
    "Count",
    "Demography",
    "Diffusion",
    "Distribution",
    "Epoch",
    "FirstPassage",
    "Fit",
    "Fitness",
    "Frequency",
    "Histories",
    "Information",
    "Paths",
    "Population",
    "Study",
    "Sweep",
    "TimeSeries",
    "capi",
    "kingman",
    "neutral",
]

if TYPE_CHECKING:
    from . import capi, kingman, neutral
    from ._bridge import Bridge
    from ._diffusion import Diffusion
    from ._laws.distribution import Distribution
    from ._laws.passage.first_passage import FirstPassage
    from ._model import Epoch
    from ._model.demography import Demography
    from ._model.population import Population
    from ._results.paths import Paths
    from ._sweeps.conditions import Count, Fitness, Frequency
    from ._sweeps.histories import Histories
    from ._sweeps.sweep import Sweep
    from ._timeseries.designs import Information
    from ._timeseries.results import Fit
    from ._timeseries.study import Study
    from ._timeseries.time_series import TimeSeries

    __version__: str
else:
    # Names load on first use, so that a program that only samples never waits for SciPy.
    _HOMES = {
        "Bridge": "_bridge",
        "Count": "_sweeps.conditions",
        "Demography": "_model.demography",
        "Diffusion": "_diffusion",
        "Distribution": "_laws.distribution",
        "Epoch": "_model",
        "FirstPassage": "_laws.passage.first_passage",
        "Fit": "_timeseries.results",
        "Fitness": "_sweeps.conditions",
        "Frequency": "_sweeps.conditions",
        "Histories": "_sweeps.histories",
        "Information": "_timeseries.designs",
        "Paths": "_results.paths",
        "Population": "_model.population",
        "Study": "_timeseries.study",
        "Sweep": "_sweeps.sweep",
        "TimeSeries": "_timeseries.time_series",
    }

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        elif name in __all__:
            value = importlib.import_module(f".{name}", __name__)
        elif name == "__version__":
            value = importlib.import_module("importlib.metadata").version(__name__)
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

    del TYPE_CHECKING
