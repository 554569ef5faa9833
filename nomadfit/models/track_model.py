"""The half of the seam that Python sees: a batch of tracks laid out in one detector.

`tracks`, `hits` and `nodes` are arrays of indices into the batch. A step goes by its first node.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from nomadfit.batch import Array, Columns
from nomadfit.detector.model import Detector
from nomadfit.models.lane_model import KernelTables
from nomadfit.models.material_effects import ParticleHypothesis
from nomadfit.models.parameters import Estimate, Measured
from nomadfit.models.space import InSpace
from nomadfit.models.targets import Target
from nomadfit.physics.material import HALF_K, HIGHLAND_ENERGY

XI_A_GRAM = 0.5 * HALF_K  # GeV cm2/g, for Z/A = 0.5
SAGITTA_ERROR = 3.0  # at most, in errors of the track's best hit


def rough_significance(
    kick: Array, thickness: Array, sigma_over_length: Array, momentum: float
) -> Array:
    """Of a curvature, from the sagitta and from the scattering. The field's kick is in GeV."""
    by_hits = 8 * SAGITTA_ERROR * sigma_over_length * momentum
    return kick / np.sqrt(by_hits**2 + HIGHLAND_ENERGY**2 * thickness)


class Hits(NamedTuple):
    """All that a fit may know of its tracks. The last four are empty when not given."""

    offsets: Array
    plane: Array
    position: Array
    side: Array
    sigma: Array
    position_v: Array
    sigma_v: Array


class BreakSites(NamedTuple):
    """Where breaks are, as the fit knows it."""

    steps: Array
    before: Estimate  # at the step's first node
    s: Array
    s_error: Array
    momentum_blur: Array  # the relative error that the uncertain place adds to the momentum
    has_x: Array


class Crossed(NamedTuple):
    """What a step or a track passes through."""

    path: Array  # cm
    grammage: Array  # g/cm2, counted by the electrons as if there were two nucleons to each

    @classmethod
    def of(cls, path: Array, xi: Array) -> "Crossed":
        """`xi` is that of `Medium`, summed along the path."""
        return cls(path, xi / XI_A_GRAM)


class TrackModel(Protocol):
    detector: Detector
    hits: Hits
    node_offsets: Array  # track i has the nodes from node_offsets[i] up to node_offsets[i + 1]
    node_of_hit: Array
    reference: Array  # a row a node, and a spare one
    status: Array  # of each track, as far as its hits alone tell
    curls: Array  # of each track: it is beyond the kernel's seed
    follows_reference: Array  # of each track: what it meets depends on where exactly it goes
    wire_hits: Array  # those that measure a distance, whose side the fit must find

    # Navigation

    def __init__(self, hits: Hits, detector: Detector, flags: Array) -> None:
        """Chain the hits into nodes. Hits that cannot be used get a flag, in place."""

    @staticmethod
    def sparseness(detector: Detector, hits_a_track: float) -> float:
        """By how much to shrink a chunk, if its tracks may have many nodes for each hit."""

    @staticmethod
    def sort_key(detector: Detector, hits: Hits) -> Array:
        """What rises along a track, for --sort-hits."""

    def kernel_tables(self, tracks: Array, seeding: bool) -> KernelTables:
        """Up to date for these tracks' references, or for their seeding."""

    # Seeds

    def seed(self, tracks: Array, used: Array) -> None:
        """Whatever of the seed is done outside the kernel. `used` tells of every node."""

    def seed_curled(self, tracks: Array, used: Array) -> None:
        """A slower seed that suits any track."""

    def straighten(self, tracks: Array, used: Array, q_over_pt: float) -> None:
        """A reference that no hit can spoil, for a linear fit."""

    def rough_significance(self, tracks: Array, momentum: float) -> Array:
        """A quick guess at the curvature over its error, for a fast particle."""

    # Hits

    def variance(self, hits: Array) -> Array: ...

    def doubles_back(self, tracks: Array) -> Array:
        """Whether the order of the hits would explain a failed fit."""

    def mirror(self, hits: Array) -> None:
        """Take the other side of the wire."""

    def mirrored(self, hits: Array, residual: Array) -> Array:
        """What the residuals would be on the other side."""

    def drift_distance(self, hits: Array) -> Array:
        """Of wire hits, at the reference's time."""

    def weigh_sides(self, hits: Array, lean: Array, doubt: Array | float) -> None:
        """`lean` is the chance of the side +1 less that of -1. `doubt` adds to the variance."""

    def hold_within_wires(self) -> None:
        """Let a track's first and last hit also measure that it lies between their wire's ends."""

    def weighed_variance(self, hits: Array) -> Array:
        """With all that an open side adds."""

    def shifted(self, hits: Array, coordinate: int, by: float) -> AbstractContextManager[None]:
        """For a while, add to `position` (0) or to `position_v` (1)."""

    # Results

    def points(self, nodes: Array) -> Array:
        """The reference as rows of (x, y, z)."""

    def directions(self, nodes: Array) -> Array: ...

    def curvature(self, steps: Array) -> Array:
        """The reference's 1/R."""

    def bending_weight(self, nodes: Array) -> Array:
        """One over the variance with which a node's hit measures the bending."""

    def extent(self, steps: Array) -> Array:
        """The change of `s` on each step, as in `LaneModel.extent`."""

    def crossed(self, steps: Array) -> Crossed: ...

    def in_space(self, estimate: Estimate) -> InSpace: ...

    def published(self, estimate: Estimate, measured: Measured) -> tuple[Array, Array] | None:
        """The paper's parameters and their covariance, if they describe the detector."""

    def published_jump(
        self, before: Array, after: Array, frame: Array, measured: Measured
    ) -> Columns:
        """The z of a node, and two states there."""

    def break_columns(self, sites: BreakSites) -> Columns:
        """x, y, z and the direction of flight, with their errors."""

    def decay_columns(self, tracks: Array, s: Array, s_error: Array, step: Array) -> Columns:
        """The `decay_` columns of a point on each of these tracks, on about this step of it."""

    def beyond_field_map(self, tracks: Array) -> Array: ...

    def fly(
        self,
        nodes: Array,
        start: Estimate,
        measured: Measured,
        hypothesis: ParticleHypothesis,
        target: Target,
    ) -> Iterator[InSpace]:
        """The way from these nodes. The last state has its covariance; NaN if it never arrives."""
