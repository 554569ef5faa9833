"""This model as Python sees it. See `models.track_model` for what each method is asked.

Its nodes are the hits themselves: a step takes in all the field and material up to the next.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nomadfit.batch import Array, Columns, offsets_of, rows_of
from nomadfit.codes import Status
from nomadfit.detector.model import Detector, Shape
from nomadfit.models import paper
from nomadfit.models.field_coverage import beyond_field_map
from nomadfit.models.general import flight, results
from nomadfit.models.general.apparatus import apparatus_of
from nomadfit.models.general.frames import Motion3D, path_between
from nomadfit.models.general.lane_model import GeneralTables
from nomadfit.models.general.material import look_up
from nomadfit.models.general.measurements import HitLine, hit_lines, lean_on_sides
from nomadfit.models.general.pieces import Steps
from nomadfit.models.general.seed import Seeding, seed
from nomadfit.models.material_effects import ParticleHypothesis
from nomadfit.models.parameters import Estimate, Measured
from nomadfit.models.space import InSpace
from nomadfit.models.targets import Target
from nomadfit.models.track_model import BreakSites, Crossed, Hits, rough_significance
from nomadfit.physics.material import Medium
from nomadfit.physics.particles import CURVATURE_PER_TESLA
from nomadfit.simd.memory import aligned_empty, fields
from nomadfit.simd.tables import fill_rows

FORWARD = 0.5  # planes whose normals all have this much of z are crossed in the order of z


class General:
    def __init__(self, hits: Hits, detector: Detector, flags: Array) -> None:
        self.detector, self._apparatus = detector, apparatus_of(detector)
        self.wire_hits = np.zeros(0, int)
        if detector.has_wires:
            self.wire_hits = np.flatnonzero(detector.sensors.shape[hits.plane] == Shape.WIRE.value)
        if len(self.wire_hits):  # the fit changes their sides
            hits = hits._replace(side=hits.side.copy() if len(hits.side) else np.zeros_like(flags))
        self.hits, self.node_offsets, self.node_of_hit = hits, hits.offsets, np.arange(len(flags))
        lines, tracks = hit_lines(hits, self._apparatus.sensors, flags), len(hits.offsets) - 1
        self._lines, self._variance = lines.rows, lines.variance
        self.follows_reference = lines.has_strips.copy()
        self._line = fields(HitLine, lines.rows)
        self._distance = self._line.distance.copy() if len(self.wire_hits) else self._line.distance
        self.reference = aligned_empty(len(flags) + 1)
        fill_rows(self.reference, np.array(Motion3D(0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)))
        self._steps = Steps.along(hits.offsets, hits.plane, self.reference)
        of_tracks = np.ones(tracks), np.zeros(tracks), *np.zeros((2, tracks), bool)
        self._seeding = Seeding(hits.offsets, lines, self.reference, *of_tracks)
        self.curls, self._is_on_seed, self._was_robust = np.zeros((3, tracks), bool)
        self._used = np.ones(len(flags) + 1, bool)  # as the last seed was told
        self.status = np.where(self._is_blind(), Status.UNDERCONSTRAINED, Status.OK).astype(np.int8)

    @staticmethod
    def sparseness(detector: Detector, hits_a_track: float) -> float:
        return 2.0  # a node is about twice the size of one between planes at fixed z

    @staticmethod
    def sort_key(detector: Detector, hits: Hits) -> Array:
        sensors = detector.sensors
        is_plane, facing = sensors.shape == Shape.PLANE, abs(np.cross(sensors.u, sensors.v)[:, 2])
        if np.all(is_plane & (facing > FORWARD)):
            return sensors.centre[hits.plane, 2]
        lines = hit_lines(hits, apparatus_of(detector).sensors, np.zeros(len(hits.plane), np.int8))
        return np.hypot(*lines.rows[:-1, :2].T).round(9)

    def kernel_tables(self, tracks: Array, seeding: bool) -> GeneralTables:
        moved, apparatus = tracks[~self._is_on_seed[tracks]], self._apparatus
        if not seeding:
            look_up(apparatus.material, self._steps, moved)
        elif len(moved):
            for robust in (False, True):
                self.seed(moved[self._was_robust[moved] == robust], self._used, robust)
        self._is_on_seed[tracks] = False
        tables = self._seeding.sigma_over_length, self._lines, self.reference, *self._steps[-2:]
        field = apparatus.field, apparatus.axes, apparatus.strongest_field
        return GeneralTables(*tables, *field, apparatus.sensors.drift_velocity or None)

    def seed(self, tracks: Array, used: Array, robust: bool = False) -> None:
        if not len(tracks):
            return
        apparatus = self._apparatus
        seed(self._seeding, tracks, used, apparatus.field, apparatus.axes.main, bool(robust))
        self._steps.searched_at[self.node_offsets[tracks], 0] = np.nan
        look_up(apparatus.material, self._steps, tracks)
        self._is_on_seed[tracks], self._was_robust[tracks], self._used = True, robust, used

    def seed_curled(self, tracks: Array, used: Array) -> None:
        self.seed(tracks, used, robust=True)

    def straighten(self, tracks: Array, used: Array, q_over_pt: float) -> None:
        self.seed(tracks, used, robust=True)

    def rough_significance(self, tracks: Array, momentum: float) -> Array:
        thickness = self._steps.thickness[tracks]
        kick, fineness = self._seeding.kick[tracks], self._seeding.sigma_over_length[tracks]
        return rough_significance(kick, thickness, fineness, momentum)

    def variance(self, hits: Array) -> Array:
        return self._variance[hits]

    def weighed_variance(self, hits: Array) -> Array:
        return self._line.variance_u[hits]

    def doubles_back(self, tracks: Array) -> Array:
        return self._seeding.doubles_back[tracks]

    def mirror(self, hits: Array) -> None:
        on_wire = self._is_on_wire(hits)
        self._line.along_t[hits[~on_wire]] *= -1
        if on_wire.any():
            self.weigh_sides(hits[on_wire], -1.0 * self.hits.side[hits[on_wire]], 0.0)

    def mirrored(self, hits: Array, residual: Array) -> Array:
        shift = self._line.along_t[hits] * self.reference[hits, 7]
        on_wire = 2 * (self._distance[hits] - shift) - residual
        return np.where(self._is_on_wire(hits), on_wire, residual + 2 * shift)

    def drift_distance(self, hits: Array) -> Array:
        return self._distance[hits] - self.detector.drift.velocity * self.reference[hits, 7]

    def weigh_sides(self, hits: Array, lean: Array, doubt: Array | float) -> None:
        doubts = np.full(len(hits), doubt, float)
        wires = self._lines, self.hits.side, self._distance, self._variance, self.reference
        lean_on_sides(*wires, float(self.detector.drift.velocity), hits, lean, doubts)

    def hold_within_wires(self) -> None:
        ends = np.r_[self.node_offsets[:-1], self.node_offsets[1:] - 1]
        ends = ends[self._is_on_wire(ends)]
        self._line.variance_v[ends] = self._line.half_length[ends] ** 2 / 3

    @contextmanager
    def shifted(self, hits: Array, coordinate: int, by: float) -> Iterator[None]:
        kept, line = self._lines[hits], self._line
        if coordinate:
            self._lines[hits, :3] += by * kept[:, 6:9]
        else:
            line.distance[hits] += by
        yield
        self._lines[hits] = kept

    def points(self, nodes: Array) -> Array:
        return self.reference[nodes, :3]

    def directions(self, nodes: Array) -> Array:
        return self.reference[nodes, 3:6]

    def curvature(self, steps: Array) -> Array:
        return np.linalg.norm(self._turning(steps), axis=1)

    def bending_weight(self, nodes: Array) -> Array:
        line: Any = HitLine(*self._lines[nodes].T)
        bends = np.cross(self.directions(nodes), np.array(self._apparatus.axes.main))
        bends /= np.linalg.norm(bends, axis=1, keepdims=True)
        u, v = (
            np.sum(each * bends.T, 0) ** 2
            for each in line.sensitive_directions(self.directions(nodes).T)
        )
        return u / line.variance_u + np.where(line.variance_v > 0, v / line.variance_v, 0.0)

    def extent(self, steps: Array) -> Array:
        ends: Any = [Motion3D(*self.reference[at].T) for at in (steps, steps + 1)]
        return np.asarray(path_between(ends[0], ends[1], self._apparatus.axes.main))

    def crossed(self, steps: Array) -> Crossed:
        return Crossed.of(abs(self.extent(steps)), fields(Medium, self._steps.material).xi[steps])

    def in_space(self, estimate: Estimate) -> InSpace:
        return InSpace.of(estimate, self._apparatus.placement(estimate.frame))

    def published(self, estimate: Estimate, measured: Measured) -> tuple[Array, Array] | None:
        if not paper.describes(self.detector):
            return None
        return paper.from_space(self.detector, self.in_space(estimate), measured)

    def published_jump(
        self, before: Array, after: Array, frame: Array, measured: Measured
    ) -> Columns:
        columns = {"z": frame[:, 2].copy()}
        for name, state in (("before", before), ("after", after)):
            found = self.in_space(Estimate(state, np.zeros((len(state), 6, 6)), frame))
            columns[f"cartesian_{name}"] = found.cartesian(measured)[0]
            if paper.describes(self.detector):
                columns[f"state_{name}"] = paper.from_space(self.detector, found, measured)[0]
        return columns

    def break_columns(self, sites: BreakSites) -> Columns:
        past = sites.s - self._travelled(sites.steps)
        found = self.in_space(sites.before)
        return results.break_columns(sites, found.motion, past, self._turning(sites.steps))

    def decay_columns(self, tracks: Array, s: Array, s_error: Array, step: Array) -> Columns:
        counts = np.diff(self.node_offsets)[tracks]
        passed = self._travelled(self._nodes_of(tracks)) <= np.repeat(s, counts)
        steps = np.add.reduceat(passed, offsets_of(counts)[:-1], dtype=int) - 1
        steps = self.node_offsets[tracks] + np.clip(steps, 0, counts - 2)
        past = s - self._travelled(steps)
        point, direction = results.onward(self.reference[steps], past, self._turning(steps))
        columns = {f"decay_{name}": values for name, values in zip("xyz", point.T, strict=True)}
        return columns | {
            "decay_z_error": abs(direction[:, 2]) * s_error,
            "decay_path_error": s_error,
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
        own = self.in_space(start), self.hits.plane[nodes]
        return map(self.in_space, flight.fly(self.detector, *own, measured, hypothesis, target))

    def _nodes_of(self, tracks: Array) -> Array:
        return rows_of(self.node_offsets, tracks)

    def _is_on_wire(self, hits: Array) -> Array:
        return self.detector.sensors.shape[self.hits.plane[hits]] == Shape.WIRE.value

    def _is_blind(self) -> Array:
        """Parallel strips or wires say nothing of where along them a track is."""
        offsets, is_blind = self.node_offsets, self.follows_reference.copy()
        is_blind &= self._line.variance_v[offsets[:-1]] == 0
        if len(tracks := np.flatnonzero(is_blind)):
            nodes, counts = self._nodes_of(tracks), np.diff(offsets)[tracks]
            along, first = self._lines[nodes, 6:9], self._lines[offsets[tracks], 6:9]
            is_parallel = abs(np.einsum("ni,ni->n", along, first.repeat(counts, 0))) >= 1 - 1e-12
            is_parallel &= self._line.variance_v[nodes] == 0
            is_blind[tracks] = np.logical_and.reduceat(is_parallel, offsets_of(counts)[:-1])
        return is_blind

    def _turning(self, steps: Array) -> Array:
        """The reference's change of direction for each cm, at the start of these steps."""
        motion = self.reference[steps]
        field = self.detector.field.at(motion[:, :3])
        return CURVATURE_PER_TESLA * motion[:, 6:7] * np.cross(motion[:, 3:6], field)

    def _travelled(self, nodes: Array) -> Array:
        """Summed track by track, so that no other track's rounding enters."""
        tracks, owner = np.unique(
            np.searchsorted(self.node_offsets, nodes, "right") - 1, return_inverse=True
        )
        counts, all_nodes = np.diff(self.node_offsets)[tracks], self._nodes_of(tracks)
        sums = results.running_sums(self.extent(all_nodes), offsets_of(counts))
        return sums[offsets_of(counts)[owner] + nodes - self.node_offsets[tracks][owner]]
