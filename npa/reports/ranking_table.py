"""The table that opens a report: the pipelines in order, each with its interval drawn on a common axis."""

import math
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from npa.comparison.compare import Section
from npa.comparison.rows import score_in
from npa.comparison.standings import Standing

_MOST_SHOWN = 6
_MARGIN = 0.04  # of the axis, at either end


@dataclass(frozen=True)
class RankingTable:
    shown: list[tuple[int, Standing]]  # with their ranks: the leaders, and the plain baseline wherever it came
    others: list[tuple[int, Standing]]
    plain: Standing | None
    ticks: list[float]

    def position(self, score: float) -> str:
        """Give the place of a `score` on the axis, in percent of its width."""
        share = (score - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return f"{100 * (_MARGIN + (1 - 2 * _MARGIN) * min(max(share, 0), 1)):.1f}%"


def ranking_table(section: Section) -> RankingTable:
    ranked = list(enumerate(section.standings, 1))
    plain = next((each for each in section.standings if each.is_plain), None)
    shown = [(rank, each) for rank, each in ranked if rank <= _MOST_SHOWN or each is plain]
    others = [(rank, each) for rank, each in ranked if rank > _MOST_SHOWN and each is not plain]
    values = [value for row in section.rows for value in (*score_in(row), row["chance"]) if math.isfinite(value)]
    locator = MaxNLocator(4, steps=[1, 2, 5, 10])
    ticks = locator.tick_values(*locator.nonsingular(max(0.0, min(values)), min(section.target.largest, max(values))))
    return RankingTable(shown, others, plain, [float(f"{tick:.10g}") for tick in ticks])
