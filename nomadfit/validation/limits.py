"""The limits of the verdict. A figure passes one only beyond its own chance."""

from enum import IntEnum
from math import log, pi, sqrt
from statistics import median_low
from typing import NamedTuple

from nomadfit.reconstruction.summary import FEWEST_TO_JUDGE, PLAUSIBLE_CHI2, PLAUSIBLE_FAILURES
from nomadfit.reporting import Rate
from nomadfit.validation.rows import Figures

# Each pair is where caution starts, and where trust ends.
FAILED_TRACKS = (0.02, PLAUSIBLE_FAILURES)
DROPPED_HITS = (0.03, 0.1)
CHI2_FACTOR = (1.15, PLAUSIBLE_CHI2[1])
IMPROBABLE_TRACKS = (0.25, 0.5)  # whatever the cause
UNEXPLAINED_TRACKS = (FAILED_TRACKS[0], 0.25)  # beyond what chance and natural kinks explain
FAR_HITS = (DROPPED_HITS[0], 0.25)  # of a plane, beyond the share on the typical plane
PULL_CENTRE = (0.2, 1.0)
PULL_WIDTH_FACTOR = (1.2, 1.5)
MOMENTUM_BIAS = (0.5, 1.0)  # in resolutions
PULL_TAIL = (0.1, 0.25)
# The fit's Gaussian makes room for hard scatters, so tracks that had none look too good. Simulated
# muons in 6 to 40 silicon layers of 0.05 to 10 mm give up to 0.17 of them for each natural kink.
SPARED_BY_KINKS = 0.2
REMARKABLE_IMPROBABLE, REMARKABLE_TAIL = 0.02, 0.01
MEASURED_MOMENTUM = 0.3  # relative error
CHANCE = 3.0  # standard errors
CHANCE_AMONG_MANY = 4.0
MEDIAN_ERROR, WIDTH_ERROR = sqrt(pi / 2), 0.96  # for a unit Gaussian, times sqrt(count)


class Level(IntEnum):
    NOTE = 0
    CAUTION = 1
    PROBLEM = 2


class Finding(NamedTuple):
    level: Level
    check: str
    text: str


def centre_level(pull: Figures, chance: float = CHANCE_AMONG_MANY) -> Level:
    if pull["entries"] < FEWEST_TO_JUDGE:
        return Level.NOTE
    error = MEDIAN_ERROR * pull["width"] / sqrt(pull["entries"])
    # Pixels and strips give a few discrete residuals, whose median is seldom zero.
    offset = min(abs(pull["median"]), abs(pull["clipped_mean"]))
    return level_of(offset - chance * error, PULL_CENTRE)


def width_level(pull: Figures, chance: float = CHANCE_AMONG_MANY) -> Level:
    if pull["entries"] < FEWEST_TO_JUDGE:
        return Level.NOTE
    margin = chance * WIDTH_ERROR / sqrt(pull["entries"])
    return factor_level(pull["width"], margin, PULL_WIDTH_FACTOR)


def tail_levels(planes: list[Figures]) -> list[Level]:
    """Kinks and noise spread over all the planes, so each is held against the typical one."""
    judged = [far_share(plane) for plane in planes if plane["hits"] >= FEWEST_TO_JUDGE]
    typical = median_low(judged) if judged else 1.0
    # Kinks throw the hits at a track's ends more often than those between: allow twice as many.
    return [
        level_of(least_share(far_share(p), p["hits"], CHANCE_AMONG_MANY) - 2 * typical, FAR_HITS)
        if p["hits"] >= FEWEST_TO_JUDGE
        else Level.NOTE
        for p in planes
    ]


def far_share(plane: Figures) -> float:
    """Dropped, or with a pull beyond 3. Hits that were dropped unmeasured have no pull."""
    pull = plane["pull"]
    near = pull["entries"] * (1 - pull["tail"]) if pull["entries"] else 0
    return max(1 - near / plane["hits"], plane["dropped"] / plane["hits"])


def level_of(value: float, limits: tuple[float, ...]) -> Level:
    return Level(sum(value > limit for limit in limits))


def factor_level(factor: float, margin: float, limits: tuple[float, float]) -> Level:
    """Too small is as wrong as too large."""
    return level_of(abs(log(max(factor, 1e-30))) - margin, tuple(map(log, limits)))


def least_share(share: float, total: int, chance: float = CHANCE) -> float:
    return share - chance * Rate(round(share * total), total).error
