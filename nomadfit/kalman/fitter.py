"""A batch of tracks being fitted: the tables that the kernel works on, and its iterations.

Every decision here is taken for one track from its own numbers, so no result depends on which
other tracks share the batch.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nomadfit.codes import BreakKind, HitFlag, Status
from nomadfit.detector.model import Detector
from nomadfit.kalman.break_fits import EXTREMES, BreakResult
from nomadfit.kalman.group import FORM_SIZE, SCRATCH_SLOTS, Job
from nomadfit.kalman.kernel import fit_groups
from nomadfit.kalman.layout import Hits, lay_out
from nomadfit.kalman.places import Place
from nomadfit.kalman.records import Node, Outcome, Point, Span, fields
from nomadfit.kalman.sketch import sketch
from nomadfit.kalman.smoother import HitResult
from nomadfit.kalman.stations import NOWHERE, stations_of
from nomadfit.kalman.step import Species
from nomadfit.kalman.survey import field_at, survey, varies_across
from nomadfit.numerics.lanes import WIDTH
from nomadfit.numerics.memory import aligned_empty
from nomadfit.physics.helix import BEND, PARAMETERS, TAN_LAMBDA
from nomadfit.physics.matter import LOWEST_MOMENTUM, SLOWEST
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.tables import Array, offsets_of, rows_of

FEWEST_HITS = 3  # a straight line in one view has two parameters
SHORTEST_LEG = 3  # steps between two turning points; fewer means that hits are swapped
STEEPEST = 1e3  # tan(lambda)
# Passes and relaxation of each further call. Damping ends the swing between momentum and noise
# on a track with a large kink.
SCHEDULE = ((2, 1.0),) * 3 + ((1, 0.5),) * 8 + ((1, 0.25),) * 12
STILL = 0.2  # results that move less than this, in chi-square and in sigma, have converged
BEND_VARIANCE = PARAMETERS + BEND * (BEND + 3) // 2  # its column in `estimates`
WILD_CHANGE = 100.0


class Model(NamedTuple):
    species: Species
    photon_freedom: float = 5.0
    decay_freedom: float = 5.0
    fewest_beside_break: float = 3.0


class Wanted(NamedTuple):
    """The optional outputs of the kernel."""

    break_fits: bool = False
    places: bool = False
    forms: bool = False


class Fitter:
    def __init__(self, hits: Hits, detector: Detector, model: Model, flags: Array) -> None:
        self.hits, self.detector, self.model, self.flags = hits, detector, model, flags
        self.wanted = Wanted()
        self.layout = layout = lay_out(hits, detector, flags)
        self.node, self.point = fields(Node, layout.nodes), fields(Point, layout.points)
        self.span = fields(Span, layout.spans)
        self.node_offsets = np.append(self.span.first_node, len(layout.nodes) - 1).astype(np.int64)
        self.has_breaks = False

        tracks, columns = len(layout.spans), len(flags) + 1
        self.outcomes = aligned_empty(tracks, len(Outcome._fields))
        self.outcomes[:] = 0.0
        self.outcome = fields(Outcome, self.outcomes)
        self.estimates = aligned_empty(tracks, 27)
        self.hit_results = np.empty((len(HitResult._fields), columns), np.float32)
        self.extremes = aligned_empty(len(EXTREMES) * tracks, 2 + 2 * PARAMETERS)
        self.candidates = aligned_empty(tracks, 2 * len(BreakKind))
        self._scratch = aligned_empty(SCRATCH_SLOTS * (int(self.span.nodes.max(initial=0)) + 1))

        self.status = self._status_before_fit()
        self._prepare_surveys()

    @cached_property
    def break_results(self) -> Array:
        return np.empty((len(BreakResult._fields), len(self.flags) + 1), np.float32)

    @cached_property
    def places(self) -> Array:
        return aligned_empty(len(self.layout.nodes), len(Place._fields))

    @cached_property
    def forms(self) -> Array:
        return aligned_empty(len(self.layout.nodes), 2 * FORM_SIZE + PARAMETERS)

    def _status_before_fit(self) -> Array:
        status = np.zeros(len(self.span.nodes), np.int8)
        status[self.span.sideways > 0] = Status.UNDERCONSTRAINED
        turning = np.flatnonzero(self.span.turns)
        if len(turning):
            possible = (self.span.shortest_leg[turning] >= SHORTEST_LEG) & self._revisits(turning)
            status[turning[~(possible & self.detector.has_field)]] = Status.OUT_OF_ORDER
        status[np.diff(self.hits.offsets) < FEWEST_HITS] = Status.TOO_FEW_HITS
        return status

    def _revisits(self, tracks: Array) -> Array:
        """A track that really turns back crosses some plane a second time."""
        planes, counts = len(self.detector.planes), np.diff(self.hits.offsets)[tracks]
        visits = np.repeat(np.arange(len(tracks)), counts) * planes
        visits += self.hits.plane[rows_of(self.hits.offsets, tracks)]
        return np.bincount(np.unique(visits) // planes, minlength=len(tracks)) < counts

    def _prepare_surveys(self) -> None:
        """Give a row of media of its own to each step whose field and matter depend on the fit."""
        self._media = shared = stations_of(self.detector).media
        self._at_turn = np.zeros(len(self.layout.nodes), bool)
        self._surveyed = (self.span.turns > 0) | varies_across(self.detector)
        if not self._surveyed.any():
            return
        self._at_turn[self.layout.node_of_hit[self.layout.at_turn]] = True
        own = self._at_turn[:-1].copy()
        if varies_across(self.detector):
            own |= self.node.medium[:-1] > NOWHERE
        steps = np.flatnonzero(own)
        self._media = np.r_[shared, shared[self.node.medium[steps].astype(np.int64)]]
        self.node.medium[steps] = len(shared) + np.arange(len(steps))

    def copy_of(self, tracks: Array) -> "Fitter":
        """These tracks alone, as far as they are fitted, to try things on."""
        rows = rows_of(self.hits.offsets, tracks)
        columns = (column[rows] if len(column) else column for column in self.hits[1:])
        hits = Hits(offsets_of(np.diff(self.hits.offsets)[tracks]), *columns)
        copy = Fitter(hits, self.detector, self.model, self.flags[rows])
        copy.layout.points[:-1] = self.layout.points[self.nodes_of(tracks)]
        copy.outcomes[:], copy.status[:] = self.outcomes[tracks], self.status[tracks]
        return copy

    def set_flags(self, hits: Array, flags: Array | int) -> None:
        nodes = self.layout.node_of_hit[hits]
        mirrored = (self.flags[hits] == HitFlag.SIDE_CORRECTED) != (flags == HitFlag.SIDE_CORRECTED)
        self.node.along_t[nodes[mirrored]] *= -1
        self.flags[hits], self.point.used[nodes] = flags, flags <= HitFlag.SIDE_CORRECTED

    def nodes_of(self, tracks: Array) -> Array:
        return rows_of(self.node_offsets, tracks)

    def hits_at(self, nodes: Array) -> Array:
        """The last hit up to each of these nodes."""
        return np.searchsorted(self.layout.node_of_hit, nodes, side="right") - 1

    def tracks_at(self, nodes: Array) -> Array:
        return np.searchsorted(self.node_offsets, nodes, side="right") - 1

    def curvature(self, nodes: Array) -> Array:
        """The reference's 1/R on the step after each node."""
        field = self._media[self.node.medium[nodes].astype(np.int64), 0]
        return CURVATURE_PER_TESLA * field * self.point.bend[nodes]

    @property
    def fitted(self) -> Array:
        """The tracks that have numbers."""
        return np.flatnonzero(self.status <= Status.ONE_VIEW)

    def fit(self, tracks: Array) -> None:
        """Fit from the hits alone, and set the statuses."""
        if not len(tracks):
            return
        straight = tracks[self.span.turns[tracks] == 0]
        self.sweep(straight, seed=True)
        self.outcome.change[straight[self._surveyed[straight]]] = np.inf
        self.settle(straight)
        self.status[straight] = self.judge(straight)
        lost = self.status[straight] == Status.DIVERGED
        lost |= (self.status[straight] == Status.NOT_CONVERGED) & (
            self.outcome.change[straight] > WILD_CHANGE
        )
        curled = np.append(tracks[self.span.turns[tracks] > 0], straight[lost])
        if len(curled):
            self._sketch(curled)
            self.refit(curled)
            self.status[curled] = self.judge(curled)

    def refit(self, tracks: Array, calls: int = len(SCHEDULE)) -> None:
        """Iterate from the present reference, after a change of the hits or the breaks."""
        self.sweep(tracks)
        self.settle(tracks, calls)

    def settle(self, tracks: Array, calls: int = len(SCHEDULE)) -> None:
        for passes, relaxation in SCHEDULE[:calls]:
            tracks = tracks[self.outcome.change[tracks] > 1]
            if not len(tracks):
                return
            chi2, bend = self.outcome.chi2[tracks], self.estimates[tracks, BEND]
            self.sweep(tracks, passes, relaxation)
            if relaxation < 1:
                # The reference may never rest where a particle stops or grazes a plane.
                with np.errstate(all="ignore"):
                    sigma = np.sqrt(self.estimates[tracks, BEND_VARIANCE])
                    moved = abs(self.estimates[tracks, BEND] - bend) / sigma
                    moved = np.maximum(moved, abs(self.outcome.chi2[tracks] - chi2))
                self.outcome.change[tracks[moved < STILL * relaxation]] = 0.0

    def scan(self, tracks: Array) -> None:
        """Solve the present linear model once, and leave the reference where it is."""
        self.sweep(tracks, passes=1, relaxation=0.0)

    def sweep(
        self, tracks: Array, passes: int = 2, relaxation: float = 1.0, seed: bool = False
    ) -> None:
        if not len(tracks):
            return
        if not seed:
            self._survey(tracks[self._surveyed[tracks]])
        layout, wanted = self.layout, self.wanted
        job = Job(
            groups=self.groups(tracks),
            spans=layout.spans,
            nodes=layout.nodes,
            points=layout.points,
            media=self._media,
            scratch=self._scratch,
            outcomes=self.outcomes,
            estimates=self.estimates,
            hit_results=self.hit_results,
            break_results=self.break_results if wanted.break_fits else self.hit_results[:0],
            extremes=self.extremes,
            places=self.places if wanted.places else layout.nodes[:0],
            candidates=self.candidates,
            forms=self.forms if wanted.forms else layout.nodes[:0],
            relaxation=relaxation,
            seed=seed,
            passes=passes,
            has_breaks=self.has_breaks,
            **self.model._asdict(),
        )
        fit_groups(job)

    def groups(self, tracks: Array) -> Array:
        """Tracks of like length share a group, and copies of the last fill up the last group."""
        groups = np.empty(-(-len(tracks) // WIDTH) * WIDTH)
        groups[: len(tracks)] = tracks[np.argsort(self.span.nodes[tracks], kind="stable")]
        groups[len(tracks) :] = groups[len(tracks) - 1]
        return groups.reshape(-1, WIDTH)

    def judge(self, tracks: Array) -> Array:
        outcome, state = (
            fields(Outcome, self.outcomes.take(tracks, 0)),
            self.estimates.take(tracks, 0),
        )
        species: Any = self.model.species
        with np.errstate(all="ignore"):
            momentum = np.hypot(1, state[:, TAN_LAMBDA]) / abs(state[:, BEND])
        physical = np.isfinite(outcome.chi2 + outcome.change + state[:, BEND_VARIANCE])
        physical &= momentum > max(LOWEST_MOMENTUM, SLOWEST * species.mass)
        physical &= abs(state[:, TAN_LAMBDA]) < STEEPEST
        unknown_scattering = (outcome.has_field == 0) & (outcome.thickness > 0)
        unknown_scattering &= species.inverse_momentum == 0
        turns = self.span.turns[tracks] > 0

        status = np.zeros(len(tracks), np.int8)  # later lines take precedence
        status[outcome.change > 1] = Status.NOT_CONVERGED
        status[outcome.has_x == 0] = Status.ONE_VIEW
        status[(outcome.rank < outcome.parameters) | unknown_scattering] = Status.UNDERCONSTRAINED
        status[~physical | (outcome.reversals > 0)] = Status.DIVERGED
        status[turns & (outcome.reversals > 0)] = Status.OUT_OF_ORDER
        status[outcome.used <= outcome.parameters] = Status.TOO_FEW_HITS
        return status

    def _sketch(self, tracks: Array) -> None:
        rows = self.nodes_of(tracks)
        across = np.zeros(len(rows))
        self.layout.points[rows, :PARAMETERS] = sketch(
            self.layout.nodes[rows],
            self.point.used[rows],
            self._at_turn[rows],
            np.diff(self.node_offsets)[tracks],
            field_at(self.detector, across, across, self.node.z[rows]),
        )

    def _survey(self, tracks: Array) -> None:
        if not len(tracks):
            return
        rows = self.nodes_of(tracks)
        rows = rows[self.node.medium[rows] >= len(stations_of(self.detector).media)]
        point = self.point
        start, end = (np.c_[point.x[at], point.y[at], self.node.z[at]] for at in (rows, rows + 1))
        media = survey(self.detector, start, end, point.phi[rows + 1] - point.phi[rows])
        self._media[self.node.medium[rows].astype(np.int64)] = media
