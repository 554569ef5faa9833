"""From a crossing of a plane to the hit that is recorded."""

import math

from nomadfit.numerics.jit import device
from nomadfit.simulation.records import Record
from nomadfit.simulation.streams import Stream, normal, uniform


@device
def is_seen(particle: Record, plane: Record, stream: Stream) -> bool:
    if particle.n_hits == 0 and particle.first_plane >= 0:
        return plane.index == particle.first_plane
    inside = abs(particle.x) <= plane.half_x and abs(particle.y) <= plane.half_y
    return inside and uniform(stream) < plane.efficiency


@device
def measure(particle: Record, plane: Record, settings: Record, stream: Stream, hit: Record) -> None:
    """Draws as many numbers whatever the options, so that faults leave the other hits alone."""
    true = particle.y * plane.cos + particle.x * plane.sin
    sigma = plane.resolution
    if plane.resolution_slope > 0:
        slope = (particle.uy * plane.cos + particle.ux * plane.sin) / particle.uz
        sigma = math.sqrt(sigma * sigma + (plane.resolution_slope * slope) ** 2)
    fault, side_draw = uniform(stream), uniform(stream)

    side = 0
    if settings.drift_velocity > 0:
        if settings.wire_pitch > 0:
            wire = settings.wire_pitch * math.floor(true / settings.wire_pitch + 0.5)
            side = 1 if true >= wire else -1
        else:
            side = 1 if uniform(stream) < 0.5 else -1
    position = true + side * settings.drift_velocity * particle.time + sigma * normal(stream)

    hit.wrong_side = side != 0 and side_draw < settings.wrong_sides
    hit.wrong = fault < settings.wrong_hits
    if hit.wrong:
        position += settings.wrong_hit_range * (2 * fault / settings.wrong_hits - 1)
    hit.plane, hit.side, hit.path = plane.index, -side if hit.wrong_side else side, particle.path
    hit.position = position + plane.offset
