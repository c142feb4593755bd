"""The kinds of outcome that a generated trial can have. Each maps a standard normal to a value.

Every effect is marginal: it compares the arms' whole populations, not people in one cluster.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import special

from gceformula._errors import GCEError
from gceformula._planning import inputs
from gceformula._typing import Array


@dataclass(frozen=True)
class Continuous:
    """A normal outcome, for a :class:`TrialGenerator`.

    Parameters
    ----------
    difference : float
        The treated mean minus the control mean, in the outcome's units.
    sd : float
        The standard deviation in each arm, within and between clusters together.
    mean : float
        The control mean.

    Examples
    --------
    >>> import gceformula as gf
    >>> pain = gf.datasets.Continuous(difference=-0.5, sd=2, mean=6)
    """

    _: KW_ONLY
    difference: float
    sd: float = 1.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        inputs.ANY.check("difference", self.difference)
        inputs.POSITIVE.check("sd", self.sd)
        inputs.ANY.check("mean", self.mean)

    def values(self, latent: Array, treated: Array) -> Array:
        """The outcome of people with these standard normal values and arms."""
        return self.mean + self.difference * treated + self.sd * latent


@dataclass(frozen=True)
class Binary:
    """An outcome of 0 or 1, for a :class:`TrialGenerator`.

    Parameters
    ----------
    control, treated : float
        The chance of a 1 in each arm. Their odds ratio is the outcome's own win ratio.

    Examples
    --------
    >>> import gceformula as gf
    >>> recovered = gf.datasets.Binary(control=0.3, treated=0.4)
    """

    _: KW_ONLY
    control: float
    treated: float

    def __post_init__(self) -> None:
        inputs.CHANCE.check("control", self.control)
        inputs.CHANCE.check("treated", self.treated)

    def values(self, latent: Array, treated: Array) -> Array:
        """The outcome of people with these standard normal values and arms."""
        return (special.ndtr(-latent) < np.where(treated, self.treated, self.control)).astype(int)


@dataclass(frozen=True)
class Ordinal:
    """Ordered categories numbered from 1, for a :class:`TrialGenerator`.

    Parameters
    ----------
    control : list of float
        The control arm's share in each category, lowest first.
    odds_ratio : float, optional
        The odds of lying above any category, treated over control: proportional odds.
    treated : list of float, optional
        The treated arm's shares, in place of ``odds_ratio``.

    Examples
    --------
    >>> import gceformula as gf
    >>> satisfaction = gf.datasets.Ordinal(control=[0.2, 0.5, 0.3], odds_ratio=1.5)
    """

    _: KW_ONLY
    control: Sequence[float]
    odds_ratio: float | None = None
    treated: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.odds_ratio is None) == (self.treated is None):
            raise GCEError("Give an Ordinal's effect once: as odds_ratio=, or as treated= shares.")
        object.__setattr__(self, "control", _shares("control", self.control))
        if self.treated is None:
            inputs.POSITIVE.check("odds_ratio", self.odds_ratio)
            return
        object.__setattr__(self, "treated", _shares("treated", self.treated))
        if len(self.treated) != len(self.control):
            raise GCEError("treated and control must give shares for the same categories.")

    def values(self, latent: Array, treated: Array) -> Array:
        """The outcome of people with these standard normal values and arms."""
        below = np.cumsum(self.control)[:-1]
        if self.treated is None:
            shifted = below / (below + (1 - below) * self.odds_ratio)
        else:
            shifted = np.cumsum(self.treated)[:-1]
        rank = special.ndtr(latent)
        return 1 + np.where(treated, np.searchsorted(shifted, rank), np.searchsorted(below, rank))


@dataclass(frozen=True)
class TimeToEvent:
    """An exponential time to an event, for a :class:`TrialGenerator`, which censors it.

    An outcome named ``death`` gives the columns ``death`` (0 or 1) and ``death_time``.

    Parameters
    ----------
    risk : float
        The chance that a control has the event by the end of follow-up, if nothing censors it.
    hazard_ratio : float
        The treated hazard over the control one. Below 1, the treated wait longer. The outcome's own
        win ratio is one over it.
    terminal : bool
        Whether the event ends the follow-up of the other times, as death does.

    Examples
    --------
    >>> import gceformula as gf
    >>> death = gf.datasets.TimeToEvent(risk=0.2, hazard_ratio=0.7, terminal=True)
    """

    _: KW_ONLY
    risk: float
    hazard_ratio: float
    terminal: bool = False

    def __post_init__(self) -> None:
        inputs.CHANCE.check("risk", self.risk)
        inputs.POSITIVE.check("hazard_ratio", self.hazard_ratio)

    def values(self, latent: Array, treated: Array) -> Array:
        """The uncensored times, as multiples of the follow-up."""
        hazard = -np.log1p(-self.risk) * np.where(treated, self.hazard_ratio, 1)
        return -special.log_ndtr(-latent) / hazard


Kind = Continuous | Binary | Ordinal | TimeToEvent


def _shares(name: str, given: object) -> tuple[float, ...]:
    listed = list(given) if isinstance(given, Iterable) else []
    shares = [inputs.SHARE.check(f"Each share of {name}", share) for share in listed]
    # Shares copied from a paper are rounded.
    if len(shares) < 2 or abs(sum(shares) - 1) > 0.0201:
        raise GCEError(f"{name} must list two or more shares that add up to 1, not {given!r}.")
    return tuple(share / sum(shares) for share in shares)
