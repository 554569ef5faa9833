"""The first reference trajectory of a track that keeps its direction in z.

For small angles a track is linear in its parameters: x is a straight line, and y adds the double
integral of the field. One unweighted least-squares fit to the hits gives them.
"""

from collections.abc import Iterator

from nomadfit.kalman.group import Group
from nomadfit.numerics.control import Carried, Index, loop
from nomadfit.numerics.elementary import atan2, sqrt
from nomadfit.numerics.lanes import Real, clip, magnitude, where
from nomadfit.numerics.matrices import pack, unpack
from nomadfit.numerics.quadratic import add_measurement, minimise, nothing_known
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT

LARGEST_BEND = 50.0  # 1/GeV


def seed(group: Group) -> None:
    sums = Carried(pack(nothing_known(6)))
    for k, depth, _, sag in _field_integrals(group):
        node = group.nodes[k]
        x, y = node.along_x, node.along_y
        gradient = [y, y * depth, x, x * depth, y * sag, node.along_t]
        measured = node.measured - node.along_t * magnitude(depth) / SPEED_OF_LIGHT
        form = add_measurement(unpack(sums.get()), gradient, measured, group.points[k].used)
        sums.set(pack(form))
    y0, y_slope, x0, x_slope, bowing, t0 = minimise(unpack(sums.get())).position

    last_turn = Carried([0.0])
    for _, _, turn, _ in _field_integrals(group):
        last_turn.set([turn])
    sense = where(group.span.direction < 0.0, -1.0, 1.0)
    middle_slope = y_slope + 0.5 * bowing * last_turn.get()[0]
    cos_phi = sense / sqrt(1.0 + middle_slope**2)
    start_phi = atan2(-sense * y_slope, sense)
    for k, depth, turn, sag in _field_integrals(group):
        slope = y_slope + bowing * turn
        group.points.update(
            k,
            x=x0 + x_slope * depth,
            y=y0 + y_slope * depth + bowing * sag,
            bend=clip(-bowing * cos_phi**3, LARGEST_BEND),
            tan_lambda=x_slope * cos_phi,
            phi=start_phi + atan2(y_slope - slope, 1.0 + slope * y_slope),
            t=t0 + magnitude(depth) / SPEED_OF_LIGHT,
        )


def _field_integrals(group: Group) -> Iterator[tuple[Index, Real, Real, Real]]:
    """Each node, its z past the first, and c B integrated once and twice up to it."""
    first_z = group.nodes[0].z
    carried = Carried([first_z, 0.0, 0.0, 0.0])
    for k in loop(group.length):
        previous_z, curvature, turn, sag = carried.get()
        z = group.nodes[k].z
        dz = z - previous_z
        turn, sag = turn + curvature * dz, sag + (turn + 0.5 * curvature * dz) * dz
        carried.set([z, CURVATURE_PER_TESLA * group.media[k].field, turn, sag])
        yield k, z - first_z, turn, sag
