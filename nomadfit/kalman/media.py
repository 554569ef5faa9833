"""The field and matter of every step of a batch.

Most steps share a row with all that cross the same gap. A step at a turning point, or in a map that
depends on x or y, has a row of its own, surveyed along the reference trajectory.
"""

import numpy as np

from nomadfit.detector.model import Detector
from nomadfit.kalman.layout import Layout
from nomadfit.kalman.records import Node, Point, Span, fields
from nomadfit.kalman.stations import NOWHERE, stations_of
from nomadfit.kalman.survey import survey, varies_across
from nomadfit.tables import Array


class StepMedia:
    def __init__(self, detector: Detector, layout: Layout) -> None:
        self._detector = detector
        self._node, self._point = fields(Node, layout.nodes), fields(Point, layout.points)
        self.table = self._shared = stations_of(detector).media
        self.at_turn = np.zeros(len(layout.nodes), bool)
        self.needs_survey = (fields(Span, layout.spans).turns > 0) | varies_across(detector)
        if self.needs_survey.any():
            self.at_turn[layout.node_of_hit[layout.at_turn]] = True
            in_grid = (self._node.medium[:-1] > NOWHERE) & varies_across(detector)
            steps = np.flatnonzero(self.at_turn[:-1] | in_grid)
            self.table = np.r_[self._shared, self._shared[self._rows(steps)]]
            self._before_survey = self.table.copy()
            self._node.medium[steps] = len(self._shared) + np.arange(len(steps))

    def field(self, steps: Array) -> Array:
        return self.table[self._rows(steps), 0]

    def forget(self, steps: Array) -> None:
        """So that a fit from the seed does not depend on an earlier fit."""
        rows = self._rows(self._own(steps))
        self.table[rows] = self._before_survey[rows]

    def survey(self, steps: Array) -> None:
        steps, point, z = self._own(steps), self._point, self._node.z
        start, end = (np.c_[point.x[at], point.y[at], z[at]] for at in (steps, steps + 1))
        turn = point.phi[steps + 1] - point.phi[steps]
        self.table[self._rows(steps)] = survey(self._detector, start, end, turn)

    def _own(self, steps: Array) -> Array:
        return steps[self._node.medium[steps] >= len(self._shared)]

    def _rows(self, steps: Array) -> Array:
        return self._node.medium[steps].astype(np.int64)
