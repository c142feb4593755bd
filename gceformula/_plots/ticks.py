"""Ticks that make room for their labels. This imports matplotlib, so import it only to draw."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams, ticker

_DIGIT_WIDTH = 0.65  # in units of the font's size


class Thinned(ticker.Locator):
    """Another locator's ticks along the bottom, less every other one while labels would touch.

    Long labels at the sides narrow the axes, which is known only when the figure is drawn.
    """

    def __init__(self, base: ticker.Locator) -> None:
        self.base = base

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks = np.array([each for each in self.base.tick_values(low, high) if low <= each <= high])
        points = font_manager.FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        pixels = _DIGIT_WIDTH * points * axis.figure.dpi / 72
        while len(ticks) > 1:
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            places = axis.axes.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))
            if np.abs(np.diff(places[:, 0])).min() > (longest + 0.5) * pixels:
                break
            ticks = ticks[int(np.isin(ticks[1::2], (0, 1)).any()) :: 2]  # no effect keeps its tick
        return ticks

    def nonsingular(self, v0: float, v1: float) -> Any:
        self.base.set_axis(self.axis)
        return self.base.nonsingular(v0, v1)
