"""One step from a node's frame to the next node's, linearised."""

from typing import NamedTuple

from nomadfit.models.general.frames import Frame, Motion3D
from nomadfit.models.general.helix import Slowing3D, UniformField, Variation
from nomadfit.models.general.runge_kutta import FieldGrid
from nomadfit.models.lane_model import Step
from nomadfit.models.material_effects import (
    Arrival,
    ParticleHypothesis,
    Sheets,
    energy_loss,
    fluctuations,
)
from nomadfit.models.parameters import State
from nomadfit.physics.material import Medium, highland_factor, motion
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT
from nomadfit.simd.elementary import atan2, sqrt
from nomadfit.simd.lanes import Real, away_from_zero, magnitude, maximum, where
from nomadfit.simd.matrices import Matrix, Vector, dot
from nomadfit.simd.vectors import cross, minus, plus, scaled

LEAST_COSINE = 0.02  # closer than this to grazing, a surface no longer fixes a point of the track

Field = UniformField | FieldGrid


class Transported(NamedTuple):
    step: Step
    rows: Matrix  # d(x, y, tan_lambda, phi, t) after / d(x, y, q/pT, tan_lambda, phi) before
    q_slope: Real  # d(q/pT after) / d(q/pT before)
    bending: Real
    slide: Real
    sheets: Sheets


def transport(
    start: Motion3D,
    departure: Frame,
    end: Motion3D,
    arrival: Frame,
    path: Real,
    sense: Real,
    material: Medium,
    in_sheets: Real,
    field: Field,
    hypothesis: ParticleHypothesis,
    measured: tuple[Real, Real],
) -> Transported:
    """Follow the field for this path, and then slide to the plane across `end`.

    `material` holds the whole step's sums, as if the step were 1 cm long, and `in_sheets` the share
    of thin surfaces in it. `sense` is -1 to cross it back in time. `measured` tells whether the
    curvature is, and whether the momentum is.
    """
    (may_curve, has_momentum), q = measured, start.q_over_p
    inverse_momentum = where(has_momentum > 0.0, magnitude(q), hypothesis.inverse_momentum)
    loss = energy_loss(motion(inverse_momentum, hypothesis.mass), sense, material, hypothesis)
    slowing = Slowing3D(loss.ratio, loss.slope, material.lever, material.spread)
    variations = (
        Variation(point=departure.first),
        Variation(point=departure.second),
        Variation(q_over_p=1.0),
        Variation(direction=departure.first),
        Variation(direction=scaled(departure.second, -1.0)),
    )
    flown = field.propagate(
        departure.origin, start.direction, q, path, may_curve, variations, slowing
    )
    axes, q_after = arrival[1:], q * loss.ratio

    def local(vector: Vector) -> list[Real]:
        return [dot(axis, vector) for axis in axes]

    miss, heading = local(minus(flown.point, arrival.origin)), local(flown.direction)
    turning = local(scaled(cross(flown.direction, flown.end_field), CURVATURE_PER_TESLA * q_after))
    secant = 1.0 / away_from_zero(heading[2], LEAST_COSINE)
    slide = -miss[2] * secant
    a, b, c = plus(heading, (slide, turning))
    by_level = 1.0 / sqrt(maximum(b * b + c * c, LEAST_COSINE**2))
    pace = loss.particle.inverse_beta / SPEED_OF_LIGHT

    columns = []
    for variation in flown.variations:
        shift = local(variation.point)
        extra = -shift[2] * secant
        da, db, dc = plus(local(variation.direction), (extra, turning))
        x, y = plus(shift[:2], (extra, heading[:2]))
        columns.append([x, y, da * by_level**3, (b * dc - c * db) * by_level**2, pace * extra])
    # A slower particle takes longer, which must not seem to measure a momentum that is unknown.
    slower = hypothesis.mass**2 * q * path / (SPEED_OF_LIGHT**2 * pace)
    columns[2][4] = (columns[2][4] + slower) * has_momentum

    offset = State(
        x=miss[0] + slide * heading[0],
        y=miss[1] + slide * heading[1],
        q_over_pt=q_after * by_level - end.q_over_p,
        tan_lambda=a * by_level,
        phi=atan2(-b, c),
        t=start.t + pace * (path + slide) - end.t,
    )
    bending = -CURVATURE_PER_TESLA * dot(flown.mean_field, arrival.first)
    arriving = Arrival(q_after, 0.0, 1.0, 0.0, -1.0, bending)
    noise, crossing = fluctuations(loss, path, arriving, material, hypothesis)
    step = Step(offset, noise, crossing._replace(path=maximum(path, 0.0)))
    own = in_sheets * loss.thickness * loss.particle.inverse_beta_squared
    sheets = Sheets(in_sheets, highland_factor(own * hypothesis.charge**2))
    return Transported(
        step, list(zip(*columns, strict=True)), loss.slope * by_level, bending, slide, sheets
    )


def jacobian_of(rows: Matrix, q_slope: Real) -> Matrix:
    x, y, dip, phi, t = ([*row, 0.0] for row in rows)
    return [x, y, [0.0, 0.0, q_slope, 0.0, 0.0, 0.0], dip, phi, [*t[:5], 1.0]]


def inverted(step: Matrix) -> Matrix:
    """q/pT depends on no other parameter, and none depends on t. That leaves a block of four."""
    block, (q, t, one) = (0, 1, 3, 4), (2, 5, 6)
    inverse: list[list[Real]] = [[float(i == j) for j in range(7)] for i in range(7)]
    inverse[q][q] = 1.0 / step[q][q]
    inverse[q][one] = -step[q][one] * inverse[q][q]
    for i, row in zip(
        block, _inverse_of_four([[step[i][j] for j in block] for i in block]), strict=True
    ):
        by_q, by_one = (-dot(row, [step[j][column] for j in block]) for column in (q, one))
        inverse[i] = [
            *row[:2],
            by_q * inverse[q][q],
            *row[2:],
            0.0,
            by_one + by_q * inverse[q][one],
        ]
    others = (*block, q, one)
    for j in others:
        inverse[t][j] = -dot([step[t][i] for i in others], [inverse[i][j] for i in others])
    return inverse


def _inverse_of_four(m: Matrix) -> Matrix:
    """By cofactors, since no order of pivots suits every turn of a helix."""
    pairs = [(i, j) for i in range(4) for j in range(i + 1, 4)]
    minors = [
        {(i, j): m[row][i] * m[row + 1][j] - m[row][j] * m[row + 1][i] for i, j in pairs}
        for row in (2, 0)
    ]

    def cofactor(row: int, column: int) -> Real:
        (i, j, k), line, minor = (n for n in range(4) if n != column), m[row ^ 1], minors[row // 2]
        value = line[i] * minor[j, k] - line[j] * minor[i, k] + line[k] * minor[i, j]
        return -value if (row + column) % 2 else value

    cofactors = [[cofactor(row, column) for column in range(4)] for row in range(4)]
    scale = 1.0 / dot(m[0], cofactors[0])
    return [[scale * cofactors[j][i] for j in range(4)] for i in range(4)]
