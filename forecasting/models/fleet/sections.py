"""The state of a whole fleet. In a large one, a sample shows what all share, and sections follow it."""

from dataclasses import replace

import numpy as np

from forecasting.fallback import idle_days
from forecasting.models._pooled.history import History
from forecasting.models._pooled.paths import recipe_of, weeks_to_cover
from forecasting.models._pooled.recipe import Recipe
from forecasting.models.fleet.filtering import cohort_starts
from forecasting.models.fleet.learning import Lessons
from forecasting.models.fleet.snapshot import Snapshot
from forecasting.panel import Panel
from forecasting.request import Request

SECTION_ATMS, _LEADING_ATMS = 1024, 512


class Sections:
    """A section is read when one of its ATMs is first asked for. It is read whole, to round alike."""

    def __init__(self, history: History, panel: Panel, lessons: Lessons) -> None:
        usable = history.demand > 0
        self._started, self._first = usable.any(axis=1), cohort_starts(usable)
        self._history, self._panel, self._lessons = history, panel, lessons
        is_large = self._started.sum() > SECTION_ATMS
        self._size = SECTION_ATMS if is_large else history.n_atms
        rows = history.sample(_LEADING_ATMS) if is_large else np.arange(history.n_atms)
        self.leader = Snapshot(history, panel, lessons, rows, self._first)
        self._sections = {} if is_large else {0: self.leader}
        self._later: list[Panel] = []
        self._last_asked: tuple = ()

    def catch_up(self, panel: Panel) -> bool:
        """Takes in the new days, unless the history has to be read anew."""
        old, new, first = self._panel.calendar, panel.calendar, panel.column(self.leader.next_day)
        if (
            panel.weekly_source
            or first < 0
            or (old.country != new.country or not old.events.equals(new.events))
            or panel.regressors != self._panel.regressors
            or (panel.amounts[~self._started, first:] > 0).any()
        ):
            return False
        # The leader goes first, and may be the only section.
        for snapshot in dict.fromkeys([self.leader, *self._sections.values()]):
            snapshot.catch_up(panel)
        self._later.append(panel)
        return True

    def effects(self, weeks: int) -> dict[str, np.ndarray]:
        """The calendar's factors in the forecast, each ATMs × steps."""
        parts = [self._section(first).effects(weeks) for first in range(0, self._panel.n_atms, self._size)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def recipe(self, request: Request, panel: Panel) -> Recipe:
        """`panel` is the latest."""
        firsts = request.rows // self._size * self._size
        parts, weeks = [], weeks_to_cover(request, self.leader.next_day)
        for first in np.unique(firsts).tolist():
            snapshot, at = self._section(first), np.flatnonzero(firsts == first)
            if self._last_asked != (asked := (first, weeks, len(self._later))):
                self._last_asked, self._ahead = asked, snapshot.ahead(weeks)
            rows, atms = request.rows[at] - first, tuple(request.atms[one] for one in at)
            own = replace(request, rows=rows, atms=atms)
            idle = idle_days(panel, request.rows[at])
            parts.append(
                recipe_of(own, self._ahead.take(rows), snapshot.calibration, snapshot.disruptions, idle)
            )
        return Recipe.joined(parts, firsts.argsort(kind="stable").argsort())

    def _section(self, first: int) -> Snapshot:
        if first not in self._sections:
            rows = np.arange(first, min(first + self._size, self._panel.n_atms))
            snapshot = Snapshot(self._history, self._panel, self._lessons, rows, self._first, self.leader)
            for panel in self._later:
                snapshot.catch_up(panel)
            self._sections[first] = snapshot
        return self._sections[first]
