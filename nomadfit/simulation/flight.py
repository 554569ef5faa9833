"""One particle's flight through the detector, step by step.

A step ends at the next face along z, wall of a box, hard collision or decay, or sooner if the
particle would turn, scatter or slow down too much for one step to describe.
"""

import math

from nomadfit.numerics.jit import device
from nomadfit.physics.particles import CURVATURE_PER_TESLA, SPEED_OF_LIGHT
from nomadfit.simulation.interactions import (
    DECAY,
    NO_BREAK,
    collide,
    decay,
    lose_energy,
    scatter_softly,
)
from nomadfit.simulation.motion import (
    LARGEST_TURN,
    advance,
    field_ahead,
    interval_of,
    path_to_wall,
)
from nomadfit.simulation.rates import LOWEST_MOMENTUM, N_ROWS, ROWS_PER_E_FOLD
from nomadfit.simulation.readout import is_seen, measure
from nomadfit.simulation.records import Record
from nomadfit.simulation.streams import Stream, normal, uniform
from nomadfit.simulation.world import World
from nomadfit.tables import Array

MOST_BREAKS = 2000  # recorded on one track, besides its decay

_SLOWEST = 0.05  # beta gamma; what range is left is microns
_LARGEST_LOSS = 0.02  # of the kinetic energy, in one step
_LARGEST_SCATTER = 0.01  # squared angle, in one step
_PAST_THE_WALL = 1e-5  # cm
_MOST_STEPS_UNSEEN = 100_000
_MOST_TURNING_UNSEEN = 4 * math.pi  # a spiral between two planes
_GAUSS_OFFSET = 12**-0.5  # of the two Gauss-Legendre points from the middle of a step
_LIMIT, _FRONT, _BACK, _COLLISION, _DECAY = range(5)


@device
def fly(
    world: World,
    settings: Record,
    particle: Record,
    stream: Stream,
    readout_stream: Stream,
    track: Record,
    hits: Array,
    breaks: Array,
) -> None:
    """Follow a particle to its end, filling the track's truth, its hits and its breaks."""
    layers, planes, rates = world.layers, world.planes, world.rates
    x_edges, y_edges = world.x_edges, world.y_edges
    materials, densities = world.material, world.density
    xs, ys, zs, field = world.field_x, world.field_y, world.field_z, world.field
    field_is_3d = len(xs) > 1 or len(ys) > 1
    matter_is_3d = len(x_edges) > 2 or len(y_edges) > 2

    index = interval_of(world.faces, particle.z)
    if particle.uz > 0 and particle.z == layers[index].front:
        index -= 1  # so that it crosses the planes it starts on
    steps, turning = 0, 0.0
    while steps < _MOST_STEPS_UNSEEN and turning < _MOST_TURNING_UNSEEN:
        steps += 1
        layer, p, mass = layers[index], particle.p, particle.mass
        if not p > max(_SLOWEST * mass, LOWEST_MOMENTUM):
            return
        inverse_p, energy = 1 / p, math.sqrt(p * p + mass * mass)
        bending = particle.charge * CURVATURE_PER_TESLA * inverse_p
        bx = layer.field + layer.gradient * (particle.z - layer.front)
        if field_is_3d:
            bx = field_ahead(xs, ys, zs, field, particle, 0.0)
        k = bending * bx

        step, end = path_to_wall(layer.back - particle.z, particle.uz, -k * particle.uy), _BACK
        reach = path_to_wall(particle.z - layer.front, -particle.uz, k * particle.uy)
        if reach < step:
            step, end = reach, _FRONT
        limit = world.longest_step
        strongest = abs(k) + abs(bending * layer.gradient) * min(step, layer.back - layer.front)
        if strongest * min(step, limit) > LARGEST_TURN:
            limit = LARGEST_TURN / strongest
        i = j = 0
        if matter_is_3d:
            i, j = interval_of(x_edges, particle.x), interval_of(y_edges, particle.y)
            wall = _path_out(particle, k, x_edges[i], x_edges[i + 1], y_edges[j], y_edges[j + 1])
            limit = min(limit, wall + _PAST_THE_WALL)

        density = densities[i, j, layer.box]
        here = rates[0, 0, 0]
        loss = scattering = 0.0  # per cm: the mean energy loss, and the variance of an angle
        if density > 0:
            generation, material = int(particle.is_muon_from_decay), materials[i, j, layer.box]
            place = min(math.log(p * (1 / LOWEST_MOMENTUM)) * ROWS_PER_E_FOLD, N_ROWS - 2.0)
            row, part = int(place), place - int(place)
            below, above = rates[generation, material, row], rates[generation, material, row + 1]
            here = below if part < 0.5 else above
            loss = density * (below.loss + part * (above.loss - below.loss))
            scattering = below.kick_variance + part * (above.kick_variance - below.kick_variance)
            scattering *= density * inverse_p * inverse_p
            limit = min(
                limit, _LARGEST_LOSS * (energy - mass) / loss, _LARGEST_SCATTER / scattering
            )
            reach = particle.free_paths / (density * here.total)
            if reach < step:
                step, end = reach, _COLLISION
        ageing = 1.0 if particle.forced else mass * inverse_p
        if particle.life < ageing * step:
            step, end = particle.life / ageing, _DECAY
        if limit < step:
            step, end = limit, _LIMIT

        change = layer.gradient * particle.uz * step
        mean_bx = bx + 0.5 * change - layer.gradient * k * particle.uy * step * step * (1 / 6)
        if field_is_3d:
            early = field_ahead(xs, ys, zs, field, particle, step * (0.5 - _GAUSS_OFFSET))
            late = field_ahead(xs, ys, zs, field, particle, step * (0.5 + _GAUSS_OFFSET))
            mean_bx, change = 0.5 * (early + late), (late - early) * (0.5 / _GAUSS_OFFSET)
        slowing = 1 + 0.5 * step * loss * energy * inverse_p * inverse_p  # p over p at mid-step
        k = bending * mean_bx * slowing
        advance(particle, step, k, bending * change)
        particle.life -= ageing * step
        turning += abs(k) * step
        if density > 0:
            particle.free_paths -= density * step * here.total
            scatter_softly(particle, stream, math.sqrt(scattering * step) * slowing, step)
            straggling = math.sqrt(density * step * here.loss_variance) * normal(stream)
            lose_energy(particle, energy, loss * step + straggling)
        if end in (_FRONT, _BACK):
            step += _land(particle, layer.back if end == _BACK else layer.front, step, k)
        particle.path += step
        particle.time += step * energy * inverse_p * (1 / SPEED_OF_LIGHT)

        if (particle.uz <= 0 and not settings.follow_loops) or particle.p == 0:
            return
        if particle.n_hits and (abs(particle.x) > world.half_x or abs(particle.y) > world.half_y):
            return

        if end in (_COLLISION, _DECAY):
            before = particle.p
            if end == _DECAY:
                kind, angle = DECAY, decay(particle, stream)
                particle.decay_hit = particle.n_hits
            else:
                kind, angle = collide(particle, stream, here)
                particle.free_paths = -math.log(uniform(stream))
            if particle.n_hits == 0:
                if end == _DECAY:
                    return
            elif angle > settings.max_kink:
                return
            elif kind == DECAY or (kind != NO_BREAK and particle.n_breaks < MOST_BREAKS):
                _note_break(breaks[particle.n_breaks], particle, kind, before, angle)
        elif (end == _BACK and particle.uz > 0) or (end == _FRONT and particle.uz < 0):
            face = layers[index + 1] if end == _BACK else layer
            index += 1 if end == _BACK else -1
            for n in range(face.end_plane - face.first_plane):
                plane = planes[face.first_plane + n if end == _BACK else face.end_plane - 1 - n]
                if is_seen(particle, plane, readout_stream):
                    measure(particle, plane, settings, readout_stream, hits[particle.n_hits])
                    if particle.n_hits == 0:
                        bx = face.field
                        if field_is_3d:
                            bx = field_ahead(xs, ys, zs, field, particle, 0.0)
                        _note_start(track, particle, bx)
                    particle.n_hits += 1
                    track.n_hits, track.n_breaks = particle.n_hits, particle.n_breaks
                    track.decayed = particle.is_muon_from_decay
                    steps, turning = 0, 0.0
                    if particle.n_hits == particle.max_hits:
                        return
            if index == 0 or index == len(layers) - 1:
                return


@device
def _path_out(
    particle: Record, k: float, left: float, right: float, bottom: float, top: float
) -> float:
    """The path to the nearest side wall of a box."""
    return min(
        path_to_wall(right - particle.x, particle.ux, 0.0),
        path_to_wall(particle.x - left, -particle.ux, 0.0),
        path_to_wall(top - particle.y, particle.uy, k * particle.uz),
        path_to_wall(particle.y - bottom, -particle.uy, -k * particle.uz),
    )


@device
def _land(particle: Record, z: float, step: float, k: float) -> float:
    """Close the small gap to the face that a step aimed at. Returns the extra path."""
    extra = (z - particle.z) / particle.uz
    if not abs(extra * k) < LARGEST_TURN or abs(extra) > step + 1:  # it grazes the face
        extra = 0.0
    advance(particle, extra, k, 0.0)
    particle.z = z
    return extra


@device
def _note_start(track: Record, particle: Record, bx: float) -> None:
    track.x, track.y, track.time, track.field = particle.x, particle.y, particle.time, bx
    track.ux, track.uy, track.uz = particle.ux, particle.uy, particle.uz
    track.p, track.charge = particle.p, particle.charge


@device
def _note_break(note: Record, particle: Record, kind: int, before: float, angle: float) -> None:
    note.kind, note.hit, note.z = kind, particle.n_hits - 1, particle.z
    note.p_before, note.p_after, note.angle = before, particle.p, angle
    particle.n_breaks += 1
