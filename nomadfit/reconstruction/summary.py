"""The few lines that a command prints about its tracks, added up chunk by chunk."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nomadfit.batch import Array, Batch
from nomadfit.codes import BreakKind, HitFlag, Status, break_name
from nomadfit.detector.model import Detector
from nomadfit.kalman.hits import sort_key
from nomadfit.reporting import Rate

BINS_AN_E_FOLD = 100  # of the histogram of chi2/ndf
LOG_RANGE = 20
PARTS = 10**9  # of a probability: whole numbers add up alike in any order
PLAUSIBLE_CHI2 = (0.7, 1.5)  # over what is expected
PLAUSIBLE_FAILURES = 0.1
PLAUSIBLE_DROPPED = 0.05
FEWEST_TO_JUDGE = 20
FEWEST_MARKERS = 3
VAGUE_MOMENTUM = 0.5  # relative error
CLEAR_ORDER = 0.8  # the correlation of z with the order of listing


@dataclass(frozen=True)
class Summary:
    counts: Counter[str] = field(default_factory=Counter)
    chi2_bins: Counter[int] = field(default_factory=Counter)

    @classmethod
    def of(cls, batch: Batch) -> "Summary":
        counts = Counter({"tracks": len(batch), "hits": int(batch.offsets[-1])})
        chi2_bins: Counter[int] = Counter()
        if "tracks/status" in batch:
            counts.update(_tally("status", batch["tracks/status"]))
            flags = batch["hits/flag"]
            listed = flags[flags > 0]
            # A side means nothing to the reader where the track has no fit.
            listed[listed == HitFlag.TRACK_NOT_FITTED_SIDE_CORRECTED] = HitFlag.TRACK_NOT_FITTED
            counts.update(_tally("flag", listed))
            if "tracks/beyond_field_map" in batch:
                counts["beyond map"] = int(np.count_nonzero(batch["tracks/beyond_field_map"]))
            if "tracks/momentum_error" in batch:
                vague = batch["tracks/momentum_error"] > VAGUE_MOMENTUM * batch["tracks/momentum"]
                counts["vague momentum"] = int(vague.sum())
            if (marker := _marker(batch["hits/position"])) is not None:
                used = flags[batch["hits/position"] == marker] <= HitFlag.SIDE_CORRECTED
                counts[f"marker {marker:g}"] = int(used.sum())
            fitted = batch["tracks/ndf"] > 0
            ndf = batch["tracks/ndf"][fitted]
            ratio = np.log(np.maximum(batch["tracks/chi2"][fitted] / ndf, 1e-300))
            bins = np.rint(BINS_AN_E_FOLD * np.clip(ratio, -LOG_RANGE, LOG_RANGE)).astype(int)
            filled, entries = np.unique(bins, return_counts=True)
            chi2_bins = Counter(dict(zip(filled.tolist(), entries.tolist(), strict=True)))
            counts["ndf"] = int(ndf.sum())
        if "tracks/n_breaks" in batch:
            counts["searched"] = len(batch)
            counts["broken"] = int(np.count_nonzero(batch["tracks/n_breaks"]))
            counts.update(_tally("kind", batch["breaks/kind"]))
        if "tracks/tagged" in batch:
            tagged = batch["tracks/tagged"].astype(bool)
            counts["selected"], counts["tagged"] = len(batch), int(tagged.sum())
            counts["unscored"] = int(np.isnan(batch["tracks/score"]).sum())
            if "tracks/decay_probability" in batch:
                chance = np.rint(PARTS * np.nan_to_num(batch["tracks/decay_probability"]))
                counts["weighed"], counts["expected"] = len(batch), int(chance.sum())
                counts["expected tagged"] = int(chance[tagged].sum())
            if "truth/tracks/decayed" in batch:
                decayed = batch["truth/tracks/decayed"].astype(bool)
                for name, tracks in (("decays", decayed), ("stable", ~decayed)):
                    counts[name] = int(tracks.sum())
                    counts[f"tagged {name}"] = int((tracks & tagged).sum())
        return cls(counts, chi2_bins)

    @classmethod
    def of_listing(cls, batch: Batch, detector: Detector) -> "Summary":
        """How the hits were listed, before they were sorted."""
        track = np.repeat(np.arange(len(batch)), batch["tracks/n_hits"])
        z = sort_key(batch, detector)

        def total(values: Array) -> Array:
            return np.bincount(track, values, len(batch))

        rank, z = (
            values - (total(values) / np.maximum(batch["tracks/n_hits"], 1))[track]
            for values in (np.arange(len(z), dtype=float), z)
        )
        trend, limit = total(rank * z), CLEAR_ORDER * np.sqrt(total(rank**2) * total(z**2))
        found = {"listed backward": trend < -limit, "listed shuffled": abs(trend) < limit}
        return cls(Counter({name: int(tracks.sum()) for name, tracks in found.items()}))

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(self.counts + other.counts, self.chi2_bins + other.chi2_bins)

    def lines(self, particle: str) -> list[str]:
        counts = self.counts
        lines = [f"{counts['tracks']} tracks, {counts['hits']} hits"]
        if statuses := self._named("status", Status):
            chi2 = f"; median chi2/ndf {self._chi2_quantile(0.5):.2f}" if self.chi2_bins else ""
            lines.append(f"fit: {statuses}{chi2}")
        if flags := self._named("flag", HitFlag):
            lines.append(f"flagged hits: {flags}")
        if counts["searched"]:
            found = ((counts[f"kind {kind}"], break_name(kind, particle)) for kind in BreakKind)
            kinds = ", ".join(f"{n} {name}" for n, name in found if n) or "none"
            lines.append(f"breaks: {kinds}, on {counts['broken']} tracks")
        if counts["selected"]:
            unscored = f" ({counts['unscored']} have no score)" if counts["unscored"] else ""
            lines.append(f"tagged: {counts['tagged']} of {counts['selected']} tracks{unscored}")
        if counts["weighed"]:
            real, decays = (counts[name] / PARTS for name in ("expected tagged", "expected"))
            lines.append(
                f"expected at natural lifetimes: {real:.0f} of the tags are real, of {decays:.0f}"
                " decays in all"
            )
        for label, name, noun in (
            ("efficiency", "decays", "true decays"),
            ("false-positive rate", "stable", "stable tracks"),
        ):
            if counts[name]:
                rate = Rate(counts[f"tagged {name}"], counts[name])
                lines.append(f"{label}: {rate} of {rate.total} {noun}")
        return lines

    def warnings(self) -> list[str]:
        counts, warnings = self.counts, []
        fitted = self.chi2_bins.total()
        if fitted >= FEWEST_TO_JUDGE:
            # The best quarter of the tracks is judged, since many of the rest may truly break.
            median, ndf = self._chi2_quantile(0.5), counts["ndf"] / fitted
            width = np.sqrt(2 / (9 * ndf))
            expected = (1 - width**2 - 0.6745 * width) ** 3  # Wilson and Hilferty's lower quartile
            ratio = self._chi2_quantile(0.25) / expected
            chance = np.exp(6 / np.sqrt(ndf * fitted))  # about three errors of a quartile
            if ratio > PLAUSIBLE_CHI2[1] * chance:
                causes = "the detector and its alignment, the unit of the positions, and --particle"
                warnings.append(f"the median chi2/ndf is {median:.3g}, too large: check {causes}")
            elif ratio < PLAUSIBLE_CHI2[0] / chance:
                causes = (
                    "the resolutions and the material, the unit of the positions, and --particle"
                )
                warnings.append(f"the median chi2/ndf is {median:.3g}, too small: check {causes}")
        failed = sum(counts[f"status {code}"] for code in Status if code > Status.ONE_VIEW)
        if failed > PLAUSIBLE_FAILURES * counts["tracks"]:
            hint = (
                "; --sort-hits orders the hits" if counts[f"status {Status.OUT_OF_ORDER}"] else ""
            )
            if counts[f"status {Status.UNDERCONSTRAINED}"]:
                hint += "; where the field is too weak to measure a momentum, give --momentum"
            warnings.append(
                f"{failed} of {counts['tracks']} tracks have no fit: check the detector, the unit"
                f" of the positions and the order of the hits{hint}"
            )
        dropped = counts[f"flag {HitFlag.OUTLIER}"] + counts[f"flag {HitFlag.OUTSIDE_PLANE}"]
        if dropped > max(PLAUSIBLE_DROPPED * counts["hits"], FEWEST_TO_JUDGE):
            warnings.append(
                f"{100 * dropped / counts['hits']:.0f}% of the hits were dropped: check the"
                " detector, its alignment and the unit of the positions"
            )
        return warnings + list(self._doubts())

    def _doubts(self) -> Iterator[str]:
        """About tracks whose fit looks sound, and may not be."""
        counts = self.counts
        if counts["beyond map"]:
            yield (
                f"{counts['beyond map']} of {counts['tracks']} tracks fly beyond the field map,"
                " where its edge value is assumed, so their momenta may be wrong: extend the map;"
                " they are marked in /tracks/beyond_field_map"
            )
        if counts["vague momentum"] > max(0.5 * counts["tracks"], FEWEST_TO_JUDGE):
            yield (
                f"the momenta of {counts['vague momentum']} of {counts['tracks']} tracks are barely"
                " measured, and so is their scattering: if you know it, give --momentum"
            )
        # Of three hits in random order, one listing in six falls, and four are shuffled.
        if counts["listed backward"] > 0.5 * counts["listed shuffled"]:
            yield (
                f"{counts['listed backward']} of {counts['tracks']} tracks were listed backwards,"
                " and --sort-hits reversed their direction: if they fly that way, their charges"
                " are wrong, so leave --sort-hits out"
            )
        for name, used in counts.items():
            if name.startswith("marker ") and used:
                yield (
                    f"{used} hits in the fits have the position {name.removeprefix('marker ')} cm,"
                    " far from all others: if that marks a missing value, write NaN or nothing"
                )

    def _named(self, prefix: str, codes: type[Status] | type[HitFlag]) -> str:
        found = ((self.counts[f"{prefix} {code.value}"], code.name) for code in codes)
        return ", ".join(f"{n} {name.lower().replace('_', ' ')}" for n, name in found if n)

    def _chi2_quantile(self, share: float) -> float:
        bins = sorted(self.chi2_bins)
        running = np.cumsum([self.chi2_bins[each] for each in bins])
        return float(np.exp(bins[np.searchsorted(running, share * running[-1])] / BINS_AN_E_FOLD))


def _marker(position: Array) -> float | None:
    """A value that recurs, further from all the others than they are from one another."""
    if not len(position):
        return None
    low, high = np.fmin.reduce(position), np.fmax.reduce(position)
    for end, other_end in ((low, high), (high, low)):
        is_end = position == end
        if np.isfinite(end) and low < high and np.count_nonzero(is_end) >= FEWEST_MARKERS:
            nearest = np.nanmin(abs(position[~is_end] - end))
            if nearest > 2 * (abs(other_end - end) - nearest) > 0:
                return float(end)
    return None


def _tally(prefix: str, codes: Array) -> dict[str, int]:
    return {f"{prefix} {code}": int(n) for code, n in enumerate(np.bincount(codes)) if n}
