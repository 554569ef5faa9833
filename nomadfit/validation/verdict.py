"""Whether to trust a fit, and why."""

from collections.abc import Iterator
from math import sqrt
from typing import Any

from scipy.special import chdtrc, chdtri

from nomadfit.codes import Status
from nomadfit.options import GIVEN, MIXED
from nomadfit.reconstruction.summary import FEWEST_TO_JUDGE
from nomadfit.reporting import numbered
from nomadfit.validation.limits import (
    CHANCE,
    CHANCE_AMONG_MANY,
    CHI2_FACTOR,
    DROPPED_HITS,
    FAILED_TRACKS,
    FAR_HITS,
    IMPROBABLE_TRACKS,
    MEASURED_MOMENTUM,
    MEDIAN_ERROR,
    MOMENTUM_BIAS,
    PULL_CENTRE,
    PULL_TAIL,
    REMARKABLE_IMPROBABLE,
    REMARKABLE_TAIL,
    SPARED_BY_KINKS,
    UNEXPLAINED_TRACKS,
    Finding,
    Level,
    centre_level,
    factor_level,
    least_share,
    level_of,
    width_level,
)
from nomadfit.validation.natural_kinks import LOW_PROBABILITY
from nomadfit.validation.rows import Figures, whole_table
from nomadfit.validation.sensor_findings import sensor_findings


def verdict_of(report: Figures) -> dict[str, Any]:
    checks = (
        _tracks,
        _hits,
        _chi2,
        _field_map,
        sensor_findings,
        _hit_tails,
        _parts,
        _truth,
        _momentum,
    )
    findings = sorted((f for check in checks for f in check(report)), key=lambda f: -f.level)
    worst = max((finding.level for finding in findings), default=Level.NOTE)
    trust = ("yes", "with caution", "no")[worst]
    if worst < Level.PROBLEM and report["chi2"]["tracks"] < FEWEST_TO_JUDGE:
        trust = "unknown"
        text = f"judging needs {FEWEST_TO_JUDGE} fitted tracks that are not true decays"
        findings.insert(0, Finding(Level.CAUTION, "sample", text))
    return {
        "trust": trust,
        "findings": [f._asdict() | {"level": f.level.name.lower()} for f in findings],
    }


def _tracks(report: Figures) -> Iterator[Finding]:
    counts = {s: report["statuses"][s.name.lower()] for s in Status}
    failed = {s: n for s, n in counts.items() if s not in (Status.OK, Status.ONE_VIEW) and n}
    share = sum(failed.values()) / report["tracks"]
    # A large kink stops a fit from converging, and says nothing against the other tracks.
    unfitted = share - counts[Status.NOT_CONVERGED] / report["tracks"]
    chi2 = report["chi2"]
    unexplained = (
        least_share(chi2["not_converged"], chi2["tracks"]) - chi2["natural_kinks"]
        if chi2["tracks"]
        else 0
    )
    levels = (level_of(unfitted, FAILED_TRACKS), level_of(unexplained, UNEXPLAINED_TRACKS))
    if level := max(*levels, level_of(share, IMPROBABLE_TRACKS)):
        commonest = max(failed, key=failed.__getitem__)
        remedy = {
            Status.OUT_OF_ORDER: "--sort-hits orders hits by z or radius",
            Status.TOO_FEW_HITS: "check how the hits are grouped, and their unit",
        }.get(commonest, "check the detector and the unit of the positions")
        name = commonest.name.lower().replace("_", " ")
        text = f"{share:.1%} of the tracks have no good fit (mostly: {name}): {remedy}"
        yield Finding(level, "statuses", text)
    if counts[Status.ONE_VIEW]:
        text = f"{counts[Status.ONE_VIEW]} tracks have one view: no x, dip or momentum"
        yield Finding(Level.NOTE, "statuses", text)


def _field_map(report: Figures) -> Iterator[Finding]:
    if count := report["beyond_field_map"]:
        text = (
            f"{count} of {report['tracks']} tracks cross field that the map does not give, so their"
            " momenta may be wrong: extend the map, or cut on /tracks/beyond_field_map"
        )
        yield Finding(Level.CAUTION, "field_map", text)


def _hits(report: Figures) -> Iterator[Finding]:
    hits, dropped = (
        sum(row[key] for row in report[whole_table(report)]) for key in ("hits", "dropped")
    )
    if not hits:
        return
    if level := level_of(least_share(dropped / hits, hits), DROPPED_HITS):
        text = f"{dropped / hits:.1%} of the hits were dropped: check alignment and track finding"
        yield Finding(level, "hit_flags", text)
    if empty := [plane["plane"] for plane in report["planes"] if not plane["hits"]]:
        yield Finding(Level.NOTE, "planes", f"no hits to judge on {numbered('plane', empty)}")
    if unhit := sum(not layer["hits"] for layer in report["layers"]):
        yield Finding(Level.NOTE, "planes", f"no hits to judge on {unhit} of the layers")


def _chi2(report: Figures) -> Iterator[Finding]:
    chi2 = report["chi2"]
    tracks, scale = chi2["tracks"], chi2["scale"]
    if tracks < FEWEST_TO_JUDGE:
        return
    margin = CHANCE * MEDIAN_ERROR * sqrt(2 / (chi2["mean_ndf"] * tracks))
    if level := factor_level(scale, margin, CHI2_FACTOR):
        causes = "the alignment, resolutions, material, unit and --particle, and look for kinks"
        if scale < 1:
            causes = "whether the resolutions or the material are overstated, and the unit"
        text = f"the typical chi2 is {scale:.3g} times what it should be: check {causes}"
        yield Finding(level, "chi2", text)
    else:
        yield from _chi2_tails(chi2)


def _chi2_tails(chi2: Figures) -> Iterator[Finding]:
    """The tails are held against those of a chi2 whose scale is off as little as the median's."""
    tracks, ndf, scale = chi2["tracks"], chi2["mean_ndf"], chi2["scale"]
    scale = min(max(scale, 1 / CHI2_FACTOR[0]), CHI2_FACTOR[0])
    share, kinks = chi2["below_1_percent"], chi2["natural_kinks"]
    by_scale = chdtrc(ndf, chdtri(ndf, LOW_PROBABILITY) / scale)
    explained = max(by_scale, LOW_PROBABILITY + kinks)
    if (least := least_share(share, tracks)) > REMARKABLE_IMPROBABLE:
        unexplained = level_of(least - explained, UNEXPLAINED_TRACKS)
        advice = "`nomadfit breakpoints` finds the kinks"
        if unexplained:
            advice = f"chance, scatters and decays explain at most {explained:.1%}"
        text = (
            f"{share:.1%} of the tracks have a chi2 probability below 1%: such tracks have kinks or"
            f" wrong hits, and their errors are too small; {advice}"
        )
        yield Finding(max(unexplained, level_of(least, IMPROBABLE_TRACKS)), "chi2_tail", text)
    share = chi2["above_99_percent"]
    explained = 1 - chdtrc(ndf, chdtri(ndf, 1 - LOW_PROBABILITY) / min(scale, 1))
    explained += SPARED_BY_KINKS * min(kinks, IMPROBABLE_TRACKS[0])
    if level := level_of(least_share(share, tracks) - explained, UNEXPLAINED_TRACKS):
        text = (
            f"{share:.1%} of the tracks have a chi2 probability above 99%, not 1%: their errors are"
            " overstated, or their hits are not independent measurements"
        )
        yield Finding(level, "chi2_small", text)


def _hit_tails(report: Figures) -> Iterator[Finding]:
    pulls = filter(None, (report["hit_pulls"], report["hit_pulls_v"]))
    pull = max(pulls, key=lambda pull: pull["tail"])
    if pull["entries"] >= FEWEST_TO_JUDGE:
        # A kink throws the hits on one side of it at most.
        explained = min(report["chi2"]["natural_kinks"], IMPROBABLE_TRACKS[0]) / 2
        least = least_share(pull["tail"], report["chi2"]["tracks"])
        if level_of(least - explained, FAR_HITS):
            text = (
                f"{pull['tail']:.1%} of the hits are over 3 sigma off, where a Gaussian has 0.3%:"
                " look for wrong hits, or errors with long tails"
            )
            yield Finding(Level.CAUTION, "hit_tails", text)


def _parts(report: Figures) -> Iterator[Finding]:
    """A part calls for caution only: the rest of the data may be good."""
    # Natural kinks are commoner on some paths than on others, and may all fall in one part.
    kinks = report["chi2"]["natural_kinks"] if report["chi2"]["tracks"] else 0.0
    for name, limit, words in (
        (
            "bad_tracks",
            UNEXPLAINED_TRACKS[0] + min(2 * kinks, IMPROBABLE_TRACKS[0]),
            "{value:.1%} of the tracks have a bad fit or none, and elsewhere {elsewhere:.1%}",
        ),
        (
            "far_hits",
            FAR_HITS[0],
            "{value:.1%} of the hits of {name} are far off, and elsewhere {elsewhere:.1%}",
        ),
        (
            "pull_centre",
            2 * PULL_CENTRE[0],  # as between a part at one limit and the rest at the other
            "the pulls of {name} centre on {value:+.2f}, and elsewhere on {elsewhere:+.2f}",
        ),
    ):
        if (part := report["parts"][name]) and abs(part["value"] - part["elsewhere"]) > limit:
            yield Finding(Level.CAUTION, "parts", f"for {part['where']}, {words.format(**part)}")


def _truth(report: Figures) -> Iterator[Finding]:
    if decays := report["true_decays"]["tracks"]:
        text = (
            f"{decays} true decays are left out of this verdict: an unbroken fit is wrong for them"
        )
        yield Finding(Level.NOTE, "true_decays", text)
    if others := report["other_particles"]:
        level = Level.CAUTION if 2 * others > report["chi2"]["tracks"] else Level.NOTE
        name = report["particle"]
        fitted = "one species" if name in (GIVEN, MIXED) else f"{name}s"
        text = f"{others} tracks are fitted as {fitted} but are not: see --particle"
        yield Finding(level, "particle", text)
    pulls = report["truth"]["pulls"] if report["truth"] else {}
    for name, pull in pulls.items():
        if level := max(centre_level(pull, CHANCE), width_level(pull, CHANCE)):
            text = (
                f"the pull of {name} has median {pull['median']:+.2f} and width"
                f" {pull['width']:.2f}, not 0 and 1: check the detector and --particle"
            )
            yield Finding(level, "truth_pulls", text)
    if pulls:
        name, pull = max(pulls.items(), key=lambda item: item[1]["tail"])
        if (least := least_share(pull["tail"], pull["entries"])) > REMARKABLE_TAIL:
            text = (
                f"{pull['tail']:.1%} of the tracks are over 3 sigma from the true {name},"
                " where a Gaussian has 0.3%"
            )
            yield Finding(level_of(least, PULL_TAIL), "truth_tails", text)


def _momentum(report: Figures) -> Iterator[Finding]:
    """A wrong field leaves the curvature and every residual right."""

    def level(row: Figures) -> Level:
        chance = CHANCE_AMONG_MANY * MEDIAN_ERROR / sqrt(row["tracks"])
        return level_of(abs(row["bias"]) / row["resolution"] - chance, MOMENTUM_BIAS)

    bins = report["truth"]["momentum"] if report["truth"] else []
    # Where the curvature is barely measured, the momentum is biased however right the fit.
    bins = [r for r in bins if r["tracks"] >= FEWEST_TO_JUDGE and r["expected"] < MEASURED_MOMENTUM]
    if biased := [row for row in bins if level(row)]:
        worst = max(biased, key=level)
        text = (
            f"the momentum is off by {worst['bias']:+.1%} at {worst['low']:g}-{worst['high']:g}"
            " GeV: check the field, the material and --particle"
        )
        yield Finding(level(worst), "momentum_scale", text)
