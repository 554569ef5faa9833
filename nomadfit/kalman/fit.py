"""The fit's boundary: hits go in, and typed results come out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from nomadfit.batch import Array, Batch
from nomadfit.codes import BreakKind, Status
from nomadfit.detector.model import Detector
from nomadfit.errors import NomadfitError
from nomadfit.kalman.break_search import EXACT, BreakSearch, Care
from nomadfit.kalman.fitter import Fitter
from nomadfit.kalman.gsf.kernel import momentum_quantiles
from nomadfit.kalman.hits import hits_to_fit
from nomadfit.kalman.jump_likelihood import JumpScan
from nomadfit.kalman.outliers import fit_without_wrong_hits
from nomadfit.kalman.results import EXTREMES, BreakFits, Extreme, HitFits, TrackFits, Wanted
from nomadfit.kalman.sides import find_sides, reopen_misled
from nomadfit.kalman.species import Species, species_of
from nomadfit.kalman.species_fits import SpeciesFits, in_turn
from nomadfit.kalman.sweep import BreakPriors
from nomadfit.models.choice import model_for
from nomadfit.models.parameters import PARAMETERS, Estimate, Measured
from nomadfit.models.space import InSpace
from nomadfit.models.targets import Target
from nomadfit.models.track_model import Crossed
from nomadfit.options import FitOptions
from nomadfit.physics.particles import Particle


class Fit:
    """A batch's fit. Its results are those of the last sweep, so a break search changes them.

    `tracks`, `hits` and `nodes` are arrays of indices, as for the track model.
    """

    def __init__(
        self, fitter: Fitter, species: Species, order: Array | None, given_sides: Array
    ) -> None:
        """`order` lists the batch's hits as they were fitted, if they were sorted."""
        self._fitter, self._order, self.given_sides = fitter, order, given_sides
        self.model, self.hits, self.hypothesis = fitter.model, fitter.hits, fitter.hypothesis
        self.status, self.flags, self.species = fitter.status, fitter.flags, species

    @property
    def fitted(self) -> Array:
        """The tracks that have numbers."""
        return self._fitter.fitted

    @property
    def tracks(self) -> TrackFits:
        outcome = self._fitter.outcome
        measured = outcome.has_curvature, outcome.has_momentum, outcome.has_x, outcome.has_t
        ndf = (outcome.used - outcome.parameters).astype(np.int32)
        charge = self.hypothesis.charge
        return TrackFits(outcome.chi2, ndf, Measured(*measured, charge), outcome.log_likelihood)

    @property
    def hit_fits(self) -> HitFits:
        return self._fitter.hit_fits

    def at_first_hit(self, tracks: Array) -> Estimate:
        return self._fitter.at_first_hit(tracks)

    def momentum_scale(self, tracks: Array) -> Array:
        """The momentum over the rigidity, and NaN for a track that does not measure it."""
        outcome, charge = self._fitter.outcome, self.hypothesis.charge[tracks]
        return np.where(outcome.has_momentum[tracks] & outcome.has_x[tracks], charge, np.nan)

    @property
    def crossed(self) -> Crossed:
        """By each track, from its first hit to its last. Zero without a fit."""
        steps = np.setdiff1d(self.nodes_of(self.fitted), self.model.node_offsets - 1)
        owner, count = self._fitter.tracks_at(steps), len(self.status)
        return Crossed(*(np.bincount(owner, each, count) for each in self.model.crossed(steps)))

    def momentum_quantiles(self, tracks: Array, shares: Sequence[float]) -> Array:
        """At the first hit of these electrons, from the Gaussian-sum filter. A row a track."""
        if not len(tracks):
            return np.empty((0, len(shares)))
        return momentum_quantiles(self._fitter.as_fitted(tracks), tracks, shares)

    # With Wanted.states

    def at_nodes(self, nodes: Array, direction: str = "smoothed") -> Estimate:
        """The "forward", "backward" or "smoothed" estimate; NaN where its hits are too few."""
        return self._fitter.at_nodes(nodes, direction)

    def fly(self, nodes: Array, target: Target) -> Iterator[InSpace]:
        """From the smoothed states at these nodes, as `TrackModel.fly`."""
        tracks = self._fitter.tracks_at(nodes)
        measured, hypothesis = self.tracks.measured.take(tracks), self.hypothesis.take(tracks)
        return self.model.fly(nodes, self.at_nodes(nodes), measured, hypothesis, target)

    # With Wanted.break_fits

    @property
    def break_fits(self) -> BreakFits:
        return BreakFits(*self._fitter.break_fits[:, :-1])

    def extreme(self, name: str) -> Extreme:
        rows = self._fitter.extremes[EXTREMES.index(name) :: len(EXTREMES)]
        tracks = np.flatnonzero((rows[:, 0] >= 0) & (self.status <= Status.ONE_VIEW))
        cuts = [1, 1 + PARAMETERS, 1 + 2 * PARAMETERS]
        hits, before, after, frame = np.split(rows[tracks], cuts, axis=1)
        found = self.model.published_jump(before, after, frame, self.tracks.measured.take(tracks))
        return Extreme(tracks, hits[:, 0].astype(np.int64), found)

    # With Wanted.jumps

    @property
    def jumps(self) -> JumpScan:
        return JumpScan(self.model.node_offsets, self._fitter.jumps)

    def break_search(
        self, thresholds: Array, care: Care = EXACT, is_kinematic: bool = False
    ) -> BreakSearch:
        """The hit fits and break fits that were handed out so far stay those without a break.

        A kinematic search lets a decay change the momentum only as much as the particle's own
        can. That matters where one side is too short to measure its momentum.
        """
        fitter = self._fitter
        fitter.wanted = fitter.wanted._replace(break_fits=False)
        fitter.release_hit_fits()
        fitter.priors = fitter.priors._replace(is_kinematic=float(is_kinematic))
        return BreakSearch(fitter, thresholds, care)

    def impose_decays(self, steps: Array) -> None:
        """Fit with a decay on these steps, which no search will move or list."""
        self._fitter.set_breaks(steps, BreakKind.DECAY)
        self._fitter.refit(self._fitter.tracks_at(steps))

    @property
    def broken_steps(self) -> Array:
        return np.flatnonzero(self._fitter.breaks.kind)

    # Of a fit as pions

    def as_each(
        self,
        particles: Iterable[Particle],
        momentum: float | None,
        scattering: float,
        thresholds: Callable[[Species], Array],
    ) -> Iterator[tuple["Fit", BreakSearch]]:
        """For a turn each, the fit of the same hits as that particle, after a kinematic search."""
        fits = SpeciesFits(self._fitter, momentum, scattering, thresholds)
        for particle in in_turn(particles):
            fits.refit_as(particle)
            yield Fit(fits.fitter, fits.species, self._order, self.given_sides), fits.search

    def change_species(self, species: Species, momentum: float | None) -> None:
        """Fit afresh, with the same flags, the tracks that this makes another particle."""
        fitter, codes = self._fitter, attrgetter("pdg")
        is_changed = species.each(codes) != self.species.each(codes)
        can_fit = (self.model.status <= Status.ONE_VIEW) & (self.status != Status.TOO_FEW_HITS)
        self.species = species
        fitter.assume(np.arange(len(self.status)), species.hypothesis(momentum, 1.0))
        fitter.fit(np.flatnonzero(is_changed & can_fit))
        _mark_out_of_order(fitter)

    # The linear response, for alignment

    def with_hits_moved(
        self, tracks: Array, hits: Array, by: float, coordinate: int = 0
    ) -> HitFits:
        """What these tracks' linear fit gives, if these of their hits were measured further on."""
        self._fitter.wanted = Wanted()
        with self.model.shifted(hits, coordinate, by):
            self._fitter.scan(tracks)
        return self.hit_fits

    # From the fit's indices to the batch's columns

    def hits_of(self, tracks: Array) -> Array:
        return self._fitter.hits_of(tracks)

    def nodes_of(self, tracks: Array) -> Array:
        return self._fitter.nodes_of(tracks)

    def is_used(self, nodes: Array) -> Array:
        return self._fitter.chains.used[nodes]

    def unfitted_hits(self) -> Array:
        return self.hits_of(np.flatnonzero(self.status > Status.ONE_VIEW))

    def per_hit(self, values: Array) -> Array:
        """From the fitted order of hits to the batch's."""
        if self._order is None:
            return values
        listed = np.empty_like(values)
        listed[self._order] = values
        return listed

    def per_track(self, tracks: Array, values: Array, missing: float = np.nan) -> Array:
        """A column for all tracks from the values of some."""
        if len(tracks) == len(self.status):
            return values
        column = np.full((len(self.status), *values.shape[1:]), missing, values.dtype)
        column[tracks] = values
        return column

    def hit_numbers(self, tracks: Array, hits: Array) -> Array:
        """The place of each fitted hit among its track's hits, as they were listed."""
        listed = hits if self._order is None else self._order[hits]
        return (listed - self.hits.offsets[tracks]).astype(np.int32)


@np.errstate(all="ignore")  # a hopeless track overflows on the way to its status
def fit_tracks(
    batch: Batch,
    detector: Detector,
    options: FitOptions,
    wanted: Wanted,
    flags: Array | None = None,
    *,
    largest_photon: float = 1.0,
    fewest_beside_break: float = 3.0,
) -> Fit:
    """With the `flags` of an earlier fit, repeat that fit without judging the hits again.

    An electron's photons that take more than `largest_photon` of its energy are left to breaks.
    """
    if detector.has_material and not has_momentum(detector, options):
        raise NomadfitError(
            f"detector {detector.name} has material but no field, so the scattering is unknown:"
            " give the momentum in GeV with --momentum"
        )
    hits, known, order = hits_to_fit(batch, detector, options.sort_hits, flags)
    priors = BreakPriors(fewest_beside=fewest_beside_break)
    species = species_of(batch, options.particle)
    hypothesis = species.hypothesis(options.momentum, largest_photon)
    fitter = Fitter(model_for(detector)(hits, detector, known), known, hypothesis, priors)
    fitter.wanted = wanted
    if flags is None:
        find_sides(fitter, fitter.fitted, hits.side)
    if flags is None and not options.keep_outliers:
        fit_without_wrong_hits(fitter, fitter.fitted)
        if len(misled := reopen_misled(fitter)):
            find_sides(fitter, misled, hits.side)
            fit_without_wrong_hits(fitter, misled)
    else:
        fitter.fit(fitter.fitted)
    _mark_out_of_order(fitter)
    return Fit(fitter, species, order, hits.side)


def has_momentum(detector: Detector, options: FitOptions) -> bool:
    return detector.has_field or options.momentum is not None


def _mark_out_of_order(fitter: Fitter) -> None:
    failed = np.flatnonzero(fitter.status == Status.DIVERGED)
    fitter.status[failed[fitter.model.doubles_back(failed)]] = Status.OUT_OF_ORDER
