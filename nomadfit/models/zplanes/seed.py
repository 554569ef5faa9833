"""The first reference trajectory of a track that keeps its direction in z.

For small angles a track is linear in its parameters: x is a straight line, and y adds the double
integral of the field. One unweighted least-squares fit to the hits gives them.
"""

from collections.abc import Iterator
from math import pi

from nomadfit.models.lane_model import Group
from nomadfit.models.parameters import State
from nomadfit.models.zplanes.records import Node
from nomadfit.physics.material import Medium
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT
from nomadfit.simd.control import Carried, Index
from nomadfit.simd.elementary import atan2, sqrt
from nomadfit.simd.lanes import Real, clip, magnitude, maximum, where
from nomadfit.simd.matrices import pack, unpack
from nomadfit.simd.memory import Records
from nomadfit.simd.quadratic import add_measurement, minimise, nothing_known
from nomadfit.simd.stages import next_stage, staged_loop

LARGEST_Q_OVER_PT = 50.0  # 1/GeV
LARGEST_SINE = 0.995


def seed(
    group: Group,
    nodes: Records[Node],
    media: Records[Medium],
    direction: Real,
    states: Records[State],
    parameters: int,
) -> None:
    """The time is the sixth of the `parameters`."""
    sums, turns = Carried(pack(nothing_known(parameters))), Carried([0.0] * 3)
    for k, depth, turn, sag in _field_integrals(group, nodes, media):
        node = nodes[k]
        x, y = node.along_x, node.along_y
        gradient = [y, y * depth, x, x * depth, y * sag, node.along_t][:parameters]
        measured = node.measured - node.along_t * magnitude(depth) / SPEED_OF_LIGHT
        form = add_measurement(unpack(sums.get()), gradient, measured, group.used[k])
        sums.set(pack(form))
        turns.add([group.used[k] * power for power in (1.0, turn, turn**2)])
    y0, y_slope, x0, x_slope, bowing, t0, *_ = *minimise(unpack(sums.get())).position, 0.0

    count, total, squares = turns.get()
    middle = total / maximum(count, 1.0)
    spread = squares / maximum(count, 1.0) - middle**2
    sense = where(direction < 0.0, -1.0, 1.0)
    # A parabola through an arc is too steep in the middle, by 0.3 y''' times the variance of z.
    slope = y_slope + bowing * middle
    slope = slope / (1.0 + 0.9 * bowing**2 * spread / (1.0 + slope**2))
    cos_phi = sense / sqrt(1.0 + slope**2)
    q_over_pt, backward = bowing * cos_phi**3, where(direction < 0.0, pi, 0.0)
    for k, depth, turn, sag in _field_integrals(group, nodes, media):
        # On a helix it is the sine that follows the field's integral.
        sine = clip(-slope * cos_phi - q_over_pt * (turn - middle), LARGEST_SINE)
        cosine = sqrt(1.0 - sine**2)
        next_stage()
        states[k] = State(
            x=x0 + x_slope * depth,
            y=y0 + y_slope * depth + bowing * sag,
            q_over_pt=clip(q_over_pt, LARGEST_Q_OVER_PT),
            tan_lambda=x_slope * cos_phi,
            phi=backward + atan2(sense * sine, cosine),
            t=t0 + magnitude(depth) / SPEED_OF_LIGHT,
        )


def _field_integrals(
    group: Group, nodes: Records[Node], media: Records[Medium]
) -> Iterator[tuple[Index, Real, Real, Real]]:
    """Each node, its z past the first, and c B integrated once and twice up to it."""
    first_z = nodes[0].z
    carried = Carried([first_z, 0.0, 0.0, 0.0])
    for k in staged_loop(group.length):
        previous_z, curvature, turn, sag = carried.get()
        z = nodes[k].z
        dz = z - previous_z
        turn, sag = turn + curvature * dz, sag + (turn + 0.5 * curvature * dz) * dz
        carried.set([z, CURVATURE_PER_TESLA * media[k].field, turn, sag])
        yield k, z - first_z, turn, sag
