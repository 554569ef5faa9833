"""This model as Python sees it. See `models.track_model` for what each method is asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nomadfit.batch import Array, Columns, rows_of
from nomadfit.detector.model import Detector
from nomadfit.models import paper
from nomadfit.models.field_coverage import beyond_field_map
from nomadfit.models.maps import field_at
from nomadfit.models.material_effects import ParticleHypothesis
from nomadfit.models.parameters import PARAMETERS, PHI, Q_OVER_PT, Estimate, Measured, State
from nomadfit.models.space import InSpace
from nomadfit.models.targets import Target, TargetPlane
from nomadfit.models.track_model import BreakSites, Crossed, Hits, rough_significance
from nomadfit.models.zplanes import results
from nomadfit.models.zplanes.extrapolation import fly
from nomadfit.models.zplanes.helix import bending_of
from nomadfit.models.zplanes.lane_model import ZPlaneTables
from nomadfit.models.zplanes.media import StepMedia
from nomadfit.models.zplanes.navigation import navigate, status_before_fit
from nomadfit.models.zplanes.records import Node
from nomadfit.models.zplanes.spline_seed import spline_seed
from nomadfit.models.zplanes.stations import sparseness, stations_of
from nomadfit.simd.memory import aligned_empty, fields


class ZPlanes:
    def __init__(self, hits: Hits, detector: Detector, flags: Array) -> None:
        self.hits, self.detector = hits, detector
        self._chains = chains = navigate(hits, detector, flags)
        self.node_offsets, self.node_of_hit = chains.node_offsets, chains.node_of_hit
        self.reference = aligned_empty(len(chains.nodes))
        self._node, self._state = fields(Node, chains.nodes), fields(State, self.reference)
        self.status = status_before_fit(hits, chains.courses, detector)
        self.curls = chains.courses.turns > 0
        self._media = StepMedia(detector, chains, self.reference)
        self.follows_reference = self._media.follows_reference
        self.wire_hits = np.zeros(0, int)

    @staticmethod
    def sparseness(detector: Detector, hits_a_track: float) -> float:
        return sparseness(detector, hits_a_track)

    @staticmethod
    def sort_key(detector: Detector, hits: Hits) -> Array:
        return detector.planes.z[hits.plane]

    def kernel_tables(self, tracks: Array, seeding: bool) -> ZPlaneTables:
        if len(own := tracks[self.follows_reference[tracks]]):
            (self._media.forget if seeding else self._media.follow)(self._nodes_of(own))
        chains, drift = self._chains, float(self.detector.drift.velocity) or None
        return ZPlaneTables(chains.courses, chains.nodes, self.reference, self._media.table, drift)

    def seed(self, tracks: Array, used: Array) -> None:
        """All of it is in the kernel."""

    def seed_curled(self, tracks: Array, used: Array) -> None:
        rows = self._nodes_of(tracks)
        across = np.zeros(len(rows))
        self.reference[rows, :PARAMETERS] = spline_seed(
            self._chains.nodes[rows],
            used[rows],
            self._media.at_turn[rows],
            np.diff(self.node_offsets)[tracks],
            field_at(self.detector, across, across, self._node.z[rows]),
        )

    def straighten(self, tracks: Array, used: Array, q_over_pt: float) -> None:
        states = np.zeros((len(tracks), PARAMETERS))
        states[:, Q_OVER_PT] = q_over_pt
        states[:, PHI] = np.pi * (self._chains.courses.direction[tracks] < 0)
        counts = np.diff(self.node_offsets)[tracks]
        self.reference[self._nodes_of(tracks), :PARAMETERS] = np.repeat(states, counts, axis=0)

    def rough_significance(self, tracks: Array, momentum: float) -> Array:
        offsets, stations = self.hits.offsets, stations_of(self.detector)
        first, last = (
            stations.passed.take(stations.of_plane.take(self.hits.plane.take(hits)), 1)
            for hits in (offsets[tracks], offsets[tracks + 1] - 1)
        )
        kick, thickness = abs(last - first)
        fineness = self._chains.courses.sigma_over_length[tracks]
        return rough_significance(kick, thickness, fineness, momentum)

    def variance(self, hits: Array) -> Array:
        return self._node.variance[self.node_of_hit[hits]]

    def doubles_back(self, tracks: Array) -> Array:
        return np.zeros(len(tracks), bool)  # their status says so from the start

    def mirror(self, hits: Array) -> None:
        self._node.along_t[self.node_of_hit[hits]] *= -1

    def mirrored(self, hits: Array, residual: Array) -> Array:
        nodes = self.node_of_hit[hits]
        return residual + 2 * self._node.along_t[nodes] * self._state.t[nodes]

    def drift_distance(self, hits: Array) -> Array:
        return np.zeros(len(hits))

    def weigh_sides(self, hits: Array, lean: Array, doubt: Array | float) -> None:
        """A plane's hit comes with its side."""

    def hold_within_wires(self) -> None:
        """There are none."""

    weighed_variance = variance

    @contextmanager
    def shifted(self, hits: Array, coordinate: int, by: float) -> Iterator[None]:
        nodes, measured = self.node_of_hit[hits], self._node.measured
        kept = measured[nodes]
        measured[nodes] += by
        yield
        measured[nodes] = kept

    def points(self, nodes: Array) -> Array:
        return np.c_[self._state.x[nodes], self._state.y[nodes], self._node.z[nodes]]

    def directions(self, nodes: Array) -> Array:
        dip, phi = self._state.tan_lambda[nodes], self._state.phi[nodes]
        return np.c_[dip, -np.sin(phi), np.cos(phi)] / np.hypot(1, dip)[:, None]

    def curvature(self, steps: Array) -> Array:
        field: Any = self._media.field(steps)
        return bending_of(field) * self._state.q_over_pt[steps]

    def bending_weight(self, nodes: Array) -> Array:
        return 1 / self._node.variance[nodes] * self._node.along_y[nodes] ** 2

    def extent(self, steps: Array) -> Array:
        return self._node.z[steps + 1] - self._node.z[steps]

    def crossed(self, steps: Array) -> Crossed:
        chord = np.linalg.norm(self.points(steps + 1) - self.points(steps), axis=1)
        return Crossed.of(chord, chord * self._media.xi(steps))

    def in_space(self, estimate: Estimate) -> InSpace:
        return InSpace.of(estimate, paper.frames_at(estimate.frame[:, 0]))

    def published(self, estimate: Estimate, measured: Measured) -> tuple[Array, Array]:
        state, covariance, frame = estimate
        return paper.from_fit(self.detector, state, covariance, frame[:, 0], measured)

    def published_jump(
        self, before: Array, after: Array, frame: Array, measured: Measured
    ) -> Columns:
        scale = paper.scale_of(self.detector, before, frame[:, 0], measured)
        states = {"state_before": before * scale, "state_after": after * scale}
        return {"z": frame[:, 0].copy()} | {name: paper.wrapped(v) for name, v in states.items()}

    def break_columns(self, sites: BreakSites) -> Columns:
        return results.break_columns(sites, self.extent(sites.steps), self.curvature(sites.steps))

    def decay_columns(self, tracks: Array, s: Array, s_error: Array, step: Array) -> Columns:
        """A track that turns back passes a z twice: the step nearer to the one given is meant."""
        counts, z = np.diff(self.node_offsets), self._node.z
        wanted = np.full(len(counts), np.nan)
        wanted[tracks] = s
        is_beyond = z[:-1] > np.repeat(wanted, counts)
        passes = is_beyond[1:] != is_beyond[:-1]
        passes[
            self.node_offsets[(self.node_offsets > 0) & (self.node_offsets < len(z) - 1)] - 1
        ] = False
        passing, first = np.flatnonzero(passes), self.node_offsets[tracks]
        given = first + np.nan_to_num(step)
        # The passing steps on either side of it; failing those, the given one itself.
        near = np.r_[-1, passing, len(z)][np.searchsorted(passing, given) + np.c_[0:2]]
        apart = np.where(
            (near >= first) & (near < first + counts[tracks]), abs(near - given), np.inf
        )
        nearer = np.where(apart[0] <= apart[1], *near)
        steps = np.where(np.isfinite(apart.min(axis=0)), nearer, given.round().astype(int))
        direction = self.directions(steps)
        point = self.points(steps) + direction * ((s - z[steps]) / direction[:, 2])[:, None]
        columns = {"decay_x": point[:, 0], "decay_y": point[:, 1], "decay_z": s}
        return columns | {
            "decay_z_error": s_error,
            "decay_path_error": s_error / abs(direction[:, 2]),
        }

    def beyond_field_map(self, tracks: Array) -> Array:
        counts = np.diff(self.node_offsets)[tracks]
        return beyond_field_map(self.detector, counts, lambda: self.points(self._nodes_of(tracks)))

    def fly(
        self,
        nodes: Array,
        start: Estimate,
        measured: Measured,
        hypothesis: ParticleHypothesis,
        target: Target,
    ) -> Iterator[InSpace]:
        detector = self.detector
        if isinstance(target, TargetPlane) and not any(target.across[:2]):
            return map(self.in_space, fly(detector, start, measured, hypothesis, target.through[2]))
        from nomadfit.models.general import apparatus, flight  # only these targets need them

        no_sensor = np.full(len(nodes), -1)
        way = flight.fly(detector, self.in_space(start), no_sensor, measured, hypothesis, target)
        return (
            InSpace.of(each, apparatus.apparatus_of(detector).placement(each.frame)) for each in way
        )

    def _nodes_of(self, tracks: Array) -> Array:
        return rows_of(self.node_offsets, tracks)
