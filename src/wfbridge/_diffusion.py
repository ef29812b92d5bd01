"""The Diffusion class: a Wright-Fisher model and everything that can be asked of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ._model import Epoch, Model

if TYPE_CHECKING:
    from ._bridge import Bridge


@dataclass(frozen=True, init=False, repr=False)
class Diffusion:
    """The Wright-Fisher diffusion of one allele's frequency, absorbed at 0 and 1.

    The generator is ``x(1-x) sigma(x) d/dx + x(1-x)/(2 size) d2/dx2`` with
    ``sigma(x) = 2 gamma (h + (1 - 2h) x)``. Time is in units of 2N generations.

    Parameters
    ----------
    gamma : float
        The strength of selection, ``N s`` for the fitnesses ``1, 1 + hs, 1 + s``.
    h : float
        Dominance; 0.5 is genic selection.
    size : float
        The population's size relative to N.

    Examples
    --------
    >>> Diffusion(gamma=100).bridge(start=0.01, end=0.8, duration=0.1).duration
    0.1
    """

    _model: Model

    def __init__(self, gamma: float = 0.0, h: float = 0.5, size: float = 1.0) -> None:
        object.__setattr__(self, "_model", Model((Epoch(0.0, size, gamma, h),)))

    @classmethod
    def piecewise(cls, epochs: Iterable[Epoch]) -> "Diffusion":
        """A diffusion whose size and selection change at the start of each of `epochs`.

        The first epoch starts at 0 and the last lasts for ever.
        """
        if not isinstance(epochs, Iterable):
            raise TypeError(f"epochs must be a list of Epoch objects, not {epochs!r:.60}")
        diffusion = cls.__new__(cls)
        object.__setattr__(diffusion, "_model", Model(tuple(epochs)))
        return diffusion

    @property
    def epochs(self) -> tuple[Epoch, ...]:
        """The epochs in order; a diffusion that never changes has one."""
        return self._model.epochs

    def __repr__(self) -> str:
        if len(self.epochs) > 1:
            return f"Diffusion.piecewise({list(self.epochs)!r})"
        (epoch,) = self.epochs
        return f"Diffusion(gamma={epoch.gamma!r}, h={epoch.h!r}, size={epoch.size!r})"

    def bridge(self, start: float, end: float, duration: float) -> "Bridge":
        """The diffusion from frequency `start` at time 0, given frequency `end` at `duration`."""
        from ._bridge import Bridge

        return Bridge(self._model, start, end, duration)
