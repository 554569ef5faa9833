"""Linearise every hit and every step about the reference trajectory.

Both filters use this one linear model, which makes the chi-square identity exact.
"""

from nomadfit.codes import BreakKind
from nomadfit.kalman.negligible import NoiseScales
from nomadfit.kalman.sweep import Measurement, Workspace
from nomadfit.models.material_effects import completed
from nomadfit.models.parameters import q_over_pt_by_dip
from nomadfit.physics.material import highland_factor
from nomadfit.simd.control import Carried, Index, loop, when
from nomadfit.simd.lanes import Real, indicator, magnitude, maximum, where
from nomadfit.simd.stages import staged_loop

RECOIL_FREEDOM = 0.2  # a scatter's relative loss to the target, over its angle squared
LEAST_Q_OVER_PT = 0.02  # 1/GeV; keeps a break's prior open on a straight reference
_PHOTON, _SCATTER = BreakKind.PHOTON.value, BreakKind.SCATTER.value


def linearise(work: Workspace, negligible: Real) -> Real:
    """Returns the whole thickness, x z^2 / (X0 beta^2).

    Noise that adds less than the share `negligible` to any variance is left out.
    """
    scales = NoiseScales()
    for k in loop(work.length):
        for records, found in zip(work.measurements, work.model.residuals(k), strict=True):
            weight = work.group.used[k] * indicator(found.variance > 0.0)
            weight = weight / where(weight > 0.0, found.variance, 1.0)
            records[k] = Measurement(*found, weight)
            scales.add_hit(weight)
    hypothesis = work.hypothesis
    sums, carried_mass = Carried([0.0, 0.0, 0.0]), Carried([hypothesis.mass])
    work.unfollowed_loss.set([0.0])
    for k in staged_loop(work.length - 1):
        (mass,) = carried_mass.get()
        carried_mass.set([where(work.breaks[k].kind > _SCATTER, hypothesis.daughter_mass, mass)])
        step = work.model.step(k, hypothesis._replace(mass=mass), work.has_momentum, work.has_x)
        work.offsets[k], work.noises[k], work.crossings[k] = step
        work.unfollowed_loss.add([step.offset.q_over_pt])
        scales.add_step(step.noise, step.crossing, work.model.jacobian(k), work.group.has(k + 1))
        # Material beyond the used hits does not count, so a dropped hit is as one never made.
        passed, crossing = sums.get()[0] + work.used_at(k), step.crossing
        counts = indicator((passed > 0.0) & (passed < work.used))
        scaled = crossing.thickness * crossing.inverse_beta_squared
        sums.add([work.used_at(k), counts * scaled, counts * crossing.xi])
    thickness, xi = (total * hypothesis.charge**2 for total in sums.get()[1:])
    highland = highland_factor(thickness)
    straggling = scales.straggling(hypothesis.scattering * highland, xi, negligible)
    for k in loop(work.length - 1):
        factor, crossing = (
            hypothesis.scattering * work.model.highland(k, highland),
            work.crossings[k],
        )
        noise = completed(work.noises[k], crossing, factor, xi)
        offsets = scales.feels_offsets(noise, crossing.arc, negligible)
        work.noises[k] = noise._replace(
            offset_variance=offsets * noise.offset_variance,
            x_variance=offsets * noise.x_variance,
            q_over_pt_variance=straggling.due(k, noise.q_over_pt_variance),
        )
        with when(work.sweep.has_breaks):
            _allow_break(work, k)
    return thickness


def _allow_break(work: Workspace, k: Index) -> None:
    """A break is process noise: very wide, in the middle of its step, and free to move along it.

    A break that is only remembered gets the exact geometry of its kink, and no freedom.
    """
    (kind, is_free), noise, offset = work.breaks[k], work.noises[k], work.offsets[k]
    has_kink, free_kink = kind > _PHOTON, kind * is_free > _PHOTON
    before, after, shift_x, shift_y, variance = work.model.kink(k, offset)
    # The noise brings the kink's shift to first order, and the offset adds the rest.
    lever = 0.5 * work.crossings[k].arc
    rest_x = 0.5 * shift_x + lever * (noise.swing_x * offset.phi + offset.tan_lambda)
    rest_y = 0.5 * shift_y + lever * noise.swing_y * offset.phi
    work.offsets.update(
        k, x=offset.x + where(has_kink, rest_x, 0.0), y=offset.y + where(has_kink, rest_y, 0.0)
    )

    priors, recoil = work.sweep.priors, RECOIL_FREEDOM * (offset.phi**2 + offset.tan_lambda**2)
    kept = (work.hypothesis.daughter_mass / work.hypothesis.mass) ** 2
    kinematic = where(kept < 1.0, 1.0 - kept, 1.0)
    freedom = priors.decay_freedom + priors.is_kinematic * (kinematic - priors.decay_freedom)
    freedom = where(kind > _SCATTER, freedom, recoil)
    freedom = where(free_kink, freedom, priors.photon_freedom * is_free)
    scale = maximum(magnitude(before.q_over_pt), magnitude(after.q_over_pt))
    by_dip = q_over_pt_by_dip(before.q_over_pt, before.tan_lambda, after.tan_lambda)
    work.noises.update(
        k,
        lever=where(free_kink, lever, noise.lever),
        q_over_pt_by_dip=where(free_kink, by_dip, noise.q_over_pt_by_dip),
        offset_x=where(has_kink, shift_x, noise.offset_x),
        offset_y=where(has_kink, shift_y, noise.offset_y),
        phi_variance=where(free_kink, variance, noise.phi_variance),
        dip_variance=where(free_kink, variance, noise.dip_variance),
        offset_variance=where(has_kink, indicator(free_kink) / 12, noise.offset_variance),
        q_over_pt_variance=noise.q_over_pt_variance
        + (freedom * maximum(scale, LEAST_Q_OVER_PT)) ** 2,
    )
