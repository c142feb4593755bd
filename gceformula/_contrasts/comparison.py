"""A contrast bound to people's outcomes, which scores any block of pairs."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from gceformula._contrasts.objects import (
    Contrast,
    Custom,
    Diff,
    Part,
    Ratio,
    Repeated,
    Single,
    levels,
    recurrences,
    shares_of,
    singles,
)
from gceformula._contrasts.ranks import Ranked, dense_ranks, rank_outcome
from gceformula._contrasts.recurrent import EventLists, Histories
from gceformula._errors import DataError
from gceformula._typing import Array


class Comparison:
    """A contrast with everyone's outcomes.

    People are positions in the outcome arrays. Index arrays broadcast against each other.
    ``events`` holds the times of each ``Recurrent``, by the names of its columns.
    """

    def __init__(
        self,
        contrast: Contrast,
        outcomes: Mapping[str, Array],
        events: Mapping[tuple[str, ...], EventLists] | None = None,
    ) -> None:
        self.contrast, self.outcomes, self.events = contrast, outcomes, events or {}
        self.histories = {
            each: Histories(self.events[each.times], outcomes[each.end], each.tiebreak)
            for each in dict.fromkeys(recurrences(contrast))
        }
        self.ranked: dict[Single, Ranked] = {
            single: rank_outcome(
                outcomes[single.outcome],
                None if single.event is None else outcomes[single.event],
                threshold_of(single),
                single.inclusive,
            )
            for single in dict.fromkeys(singles(contrast))
        }
        if isinstance(contrast, Custom):
            self._table = np.column_stack([outcomes[name] for name in contrast.arguments])

    @property
    def n_levels(self) -> int:
        return len(levels(self.contrast))

    @cached_property
    def score_size(self) -> float:
        """The usual size of scores that can cancel, against which rounding is judged, or else 0."""
        if not isinstance(self.contrast, Diff):
            return 0.0
        values = self.outcomes[self.contrast.outcome]
        return float(np.abs(values - values.mean()).mean())

    def shares(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The left person's win and loss shares: the paper's w(left, right), w(right, left)."""
        wins, losses = zip(*self.level_shares(left, right), strict=True)
        return _total(wins), _total(losses)

    def level_shares(self, left: Array, right: Array) -> Iterator[tuple[Array, Array]]:
        """What each level adds to ``shares``."""
        contrast = self.contrast
        if isinstance(contrast, Ratio):
            values = self.outcomes[contrast.outcome]
            own, other = np.broadcast_arrays(values[left], values[right])
            yield own, other
        elif isinstance(contrast, Diff):
            values = self.outcomes[contrast.outcome]
            difference = values[left] - values[right]
            yield difference, -difference
        elif isinstance(contrast, Custom):
            u, v = np.broadcast_arrays(self._table[left], self._table[right])
            yield _custom_score(contrast, u, v), _custom_score(contrast, v, u)
        else:
            assert isinstance(contrast, Part)
            yield from self._pieces(contrast, left, right)

    def sort_keys(self) -> list[Array]:
        """Each outcome in a form that a change of unit leaves alone."""
        columns = (self.outcomes[name] for name in self.contrast.outcomes if name in self.outcomes)
        keys = []
        for values in columns:
            known = ~np.isnan(values)
            keys.append(np.full(len(values), -1))
            keys[-1][known] = dense_ranks(values[known])[0]
        for history in self.histories.values():
            keys += [history.final, np.add.reduceat(history.start, history.first)]
        return keys

    def _pieces(self, node: Part, left: Array, right: Array) -> Iterator[tuple[Array, Array]]:
        """Shares stay boolean while they can, which is several times faster than floats."""
        if isinstance(node, Single):
            yield self._single(node, left, right)
            return
        if isinstance(node, Repeated):
            yield self.histories[node].compare(left, right)
            return
        parts = (self._whole(part, left, right) for part in node.parts)
        if node.rule == "average":
            for weight, (won, lost) in zip(shares_of(node), parts, strict=True):
                yield weight * won, weight * lost
        elif node.rule == "pareto":
            wins, losses = zip(*parts, strict=True)
            won, lost = _total(wins), _total(losses)
            yield won & ~lost, lost & ~won
        else:
            tied = None
            for level, (won, lost) in enumerate(parts, 1):
                yield (won, lost) if tied is None else (tied * won, tied * lost)
                if level < len(node.parts):
                    passed = ~(won | lost) if won.dtype == bool else 1 - won - lost
                    tied = passed if tied is None else tied * passed

    def _whole(self, node: Part, left: Array, right: Array) -> tuple[Array, Array]:
        if isinstance(node, Single):
            return self._single(node, left, right)
        wins, losses = zip(*self._pieces(node, left, right), strict=True)
        return _total(wins), _total(losses)

    def _single(self, node: Single, left: Array, right: Array) -> tuple[Array, Array]:
        target, reach = self.ranked[node].narrow
        won, lost = target[right] < reach[left], target[left] < reach[right]
        if node.lower:
            won, lost = lost, won
        if node.ties:
            share = node.ties * ~(won | lost)
            return won + share, lost + share
        return won, lost


def threshold_of(single: Single) -> float:
    """The threshold in the outcome's stored unit, which is days for a duration."""
    if isinstance(single.threshold, datetime.timedelta):
        return single.threshold / datetime.timedelta(days=1)
    return single.threshold


def _total(pieces: tuple[Array, ...]) -> Array:
    return sum(pieces[1:], pieces[0])


def _custom_score(contrast: Custom, u: Array, v: Array) -> Array:
    u, v = u.view(), v.view()
    u.flags.writeable = v.flags.writeable = False
    try:
        score = np.asarray(contrast.function(u, v), dtype=float)
    except Exception as error:
        raise DataError(
            f"The function of {contrast} failed on arrays of shape {u.shape}: {error}. It must "
            "take whole arrays, with the outcomes on the last axis, as in u[..., 0] > v[..., 0]."
        ) from error
    if u.shape[-1] == 1 and score.shape == u.shape:
        score = score[..., 0]
    if score.shape != u.shape[:-1]:
        raise DataError(
            f"The function of {contrast} returned shape {score.shape} where {u.shape[:-1]} was "
            "due. Return one score for each pair, as in u[..., 0] > v[..., 0]."
        )
    if not np.isfinite(score).all():
        raise DataError(f"The function of {contrast} returned NaN or inf. Give every pair a score.")
    return score
