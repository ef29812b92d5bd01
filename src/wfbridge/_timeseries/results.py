"""What is found at one locus, in diffusion units."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._checks import Floats
from .parameters import Key


@dataclass(frozen=True)
class Fit:
    """A fit of selection to one locus. What the data do not give is None.

    Attributes
    ----------
    status
        With an estimate: ``"ok"``, ``"one-sided"`` (the interval has only one limit within the
        bounds) or ``"h-on-bound"`` (it holds for h at that bound). With none: ``"on-bound"``,
        ``"uninformative"`` (no limit either way), ``"invariant"`` (only one allele was seen) or
        ``"failed"`` (see `message`).
    gamma
        The estimate of ``gamma = N s``.
    interval
        Its profile-likelihood interval. A limit that does not lie within the bounds is infinite.
    h
        The dominance: as given, as estimated, or the bound that it is on.
    h_interval
        Its interval, if it was estimated.
    h_status
        As `status`, for dominance. If that was given, it is ``"fixed"``.
    log_likelihood
        The greatest within the bounds, whether or not that gives an estimate.
    argmax
        The (gamma, h) at which it is reached.
    likelihood_ratio
        Twice its excess over the log likelihood of neutrality.
    p_value
        The chi-squared tail of that, with a degree of freedom for each free parameter.
    message
        Why the fit failed, if it did.
    profile
        The pairs (gamma, log likelihood) that the search computed.
    """

    status: str
    gamma: float | None = None
    interval: tuple[float, float] | None = None
    h: float | None = None
    h_interval: tuple[float, float] | None = None
    h_status: str = "fixed"
    log_likelihood: float | None = None
    argmax: tuple[float, float] | None = field(default=None, repr=False)
    likelihood_ratio: float | None = None
    p_value: float | None = None
    message: str = ""
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)


class Draw(NamedTuple):
    """A model for a locus's trajectory, its origin if that is free, and its share in the result."""

    key: Key
    origin: float | None = None
    weight: float = 1.0


class Grid(NamedTuple):
    """For each of `points` and of any `origins`: the log likelihood, and the log prior mass."""

    points: Floats
    origins: Floats | None
    log_likelihoods: Floats
    log_priors: Floats


class Joint(NamedTuple):
    """A posterior law, to be drawn. The chances that gamma is `below` some `values`; and some
    `gammas` with their `shares` of the law, and the `densities` of any `origins` given each."""

    values: Floats
    below: Floats
    gammas: Floats
    shares: Floats
    origins: Floats
    densities: Floats


class Estimate(NamedTuple):
    """All that was asked of one locus.

    Attributes
    ----------
    values
        The further columns of its row. In place of s they have gamma, and in place of an age the
        time from the origin to 0.
    draws, model
        What its trajectory averages over, and the name of that.
    trouble, caution
        Why a part is missing; and what the user should know of a result that is there.
    """

    fit: Fit
    values: dict[str, Any] = {}  # noqa: RUF012  (never changed in place)
    draws: tuple[Draw, ...] = ()
    model: str = "neutral"
    trouble: str = ""
    caution: str = ""
    joint: Joint | None = None
    grid: Grid | None = None
    neutral_origin: float | None = None  # the likeliest without selection, for the test of modes
