"""The state of a whole fleet. In a large one, a sample shows what all share, and sections follow it."""

from dataclasses import replace

import numpy as np

from forecasting.fallback import idle_days
from forecasting.models._pooled.history import History
from forecasting.models._pooled.paths import WeeksAhead, sampler_of, weeks_to_cover
from forecasting.models._pooled.sampler import BootstrapSampler
from forecasting.models.fleet.cohorts import cohort_starts
from forecasting.models.fleet.filter_state import FilterState
from forecasting.models.fleet.hyperparameters import Hyperparameters
from forecasting.panel import Panel
from forecasting.request import Request

# A larger fleet is read in sections. A sample of this size pins the common series to under 1% a day.
SECTION_ATMS = 1024
_REFERENCE_ATMS = 512


class Sections:
    """A section is read when one of its ATMs is first asked for. It is read whole, to round alike."""

    def __init__(self, history: History, panel: Panel, hyperparameters: Hyperparameters) -> None:
        self._history = history
        self._panel = panel
        self._hyperparameters = hyperparameters
        usable = history.demand > 0
        self._started = usable.any(axis=1)
        self._first = cohort_starts(usable)

        is_large = self._started.sum() > SECTION_ATMS
        self._size = SECTION_ATMS if is_large else history.n_atms
        rows = history.sample(_REFERENCE_ATMS) if is_large else np.arange(history.n_atms)
        self.reference = FilterState(history, panel, hyperparameters, rows, self._first)
        #: By their first rows.
        self._sections = {} if is_large else {0: self.reference}
        self._later_panels: list[Panel] = []
        self._last_asked: tuple[int, int, int] | None = None

    def catch_up(self, panel: Panel) -> bool:
        """Takes in the new days, unless the history has to be read anew."""
        if self._needs_new_reading(panel):
            return False
        # The reference goes first, and may be the only section.
        for state in dict.fromkeys([self.reference, *self._sections.values()]):
            state.catch_up(panel)
        self._later_panels.append(panel)
        return True

    def effects(self, weeks: int) -> dict[str, np.ndarray]:
        """The calendar's factors in the forecast, each ATMs × steps."""
        parts = [self._section(first).effects(weeks) for first in range(0, self._panel.n_atms, self._size)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def sampler(self, request: Request, panel: Panel) -> BootstrapSampler:
        """`panel` is the latest."""
        weeks = weeks_to_cover(request, self.reference.next_day)
        section_of = request.rows // self._size * self._size
        parts = []
        for first in np.unique(section_of).tolist():
            state = self._section(first)
            at = np.flatnonzero(section_of == first)
            own = replace(request, rows=request.rows[at] - first, atms=tuple(request.atms[one] for one in at))
            ahead = self._ahead(first, weeks).take(own.rows)
            idle = idle_days(panel, request.rows[at])
            parts.append(sampler_of(own, ahead, state.calibration, state.disruptions, idle))
        return BootstrapSampler.joined(parts, section_of.argsort(kind="stable").argsort())

    def _needs_new_reading(self, panel: Panel) -> bool:
        first_new = panel.column(self.reference.next_day)
        if panel.weekly_source or first_new < 0:
            return True
        old = self._panel.calendar
        is_same_calendar = old.country == panel.calendar.country and old.events.equals(panel.calendar.events)
        has_new_atm = (panel.amounts[~self._started, first_new:] > 0).any()
        return not is_same_calendar or panel.regressors != self._panel.regressors or bool(has_new_atm)

    def _ahead(self, first: int, weeks: int) -> WeeksAhead:
        """A section's ATMs are asked for in batches, so the last answer is kept."""
        asked = (first, weeks, len(self._later_panels))
        if asked != self._last_asked:
            self._last_answer = self._section(first).ahead(weeks)
            self._last_asked = asked
        return self._last_answer

    def _section(self, first: int) -> FilterState:
        if first not in self._sections:
            rows = np.arange(first, min(first + self._size, self._panel.n_atms))
            state = FilterState(
                self._history, self._panel, self._hyperparameters, rows, self._first, self.reference
            )
            for panel in self._later_panels:
                state.catch_up(panel)
            self._sections[first] = state
        return self._sections[first]
