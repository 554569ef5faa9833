"""The paper's traditional fit, slow and obvious, which shares no code with the product.

It knows a uniform field and thin scatterers that take no energy. All derivatives are finite
differences, and the hits' covariance is the full N x N matrix.
"""

from dataclasses import dataclass

import numpy as np

STEPS = np.array([1e-4, 1e-4, 1e-7, 1e-6, 1e-6, 1e-3])
C = 29.9792458


def helix(state, dz, mass, field):
    """The paper's equations, for a track that does not turn back."""
    x, y, curvature, dip, phi, t = state
    end_phi = np.arcsin(np.sin(phi) + curvature * dz)
    arc = (end_phi - phi) / curvature
    beta = 1 / np.hypot(1, mass / momentum(state, field))
    y += (np.cos(end_phi) - np.cos(phi)) / curvature
    return np.array(
        [x + dip * arc, y, curvature, dip, end_phi, t + arc * np.hypot(1, dip) / beta / C]
    )


def momentum(state, field):
    return 0.00299792458 * field * np.hypot(1, state[3]) / abs(state[2])


@dataclass
class Track:
    """A scatterer of `thickness` radiation lengths lies halfway between each two hits."""

    z: np.ndarray
    gradient: np.ndarray  # of each hit by the state
    measured: np.ndarray
    sigma: float
    field: float
    mass: float
    thickness: float

    def states(self, start, kinks=None, jump_after=None, jump=0.0):
        """At the hits, and at the scatterers."""
        state, at_hits, at_scatterers = np.array(start), [], []
        for k, dz in enumerate(np.diff(self.z)):
            at_hits.append(state)
            state = helix(state + (jump if k == jump_after else 0), dz / 2, self.mass, self.field)
            at_scatterers.append(state.copy())
            if kinks is not None:
                dip = np.arctan(state[3])
                state[4] += kinks[k, 0] / np.cos(dip)
                state[3] = np.tan(dip + kinks[k, 1])
                state[2] *= np.cos(dip) / np.cos(dip + kinks[k, 1])
            state = helix(state, dz / 2, self.mass, self.field)
        return np.array([*at_hits, state]), np.array(at_scatterers)

    def ideal(self, *arguments, **named):
        return np.sum(self.states(*arguments, **named)[0] * self.gradient, axis=1)

    def hit_covariance(self, start):
        scatterers = self.states(start)[1]
        p = momentum(start, self.field)
        beta = 1 / np.hypot(1, self.mass / p)
        crossed = self.thickness * np.hypot(1, scatterers[:, 3]) / np.cos(scatterers[:, 4])
        angles = (
            0.0136 / (beta * p) * np.sqrt(crossed) * (1 + 0.038 * np.log(crossed.sum() / beta**2))
        )
        covariance = self.sigma**2 * np.eye(len(self.z))
        for k, projection in np.ndindex(len(angles), 2):
            kinks = np.zeros((len(angles), 2))
            kinks[k, projection] = angles[k]
            shift = (self.ideal(start, kinks) - self.ideal(start, -kinks)) / 2
            covariance += np.outer(shift, shift)
        return covariance

    def fit(self, start, weight, jump_after=None, jumping=()):
        """The start followed by the jumps, their covariance, and the chi-square."""
        jumping = list(jumping)

        def model(parameters):
            jump = np.zeros(6)
            jump[jumping] = parameters[6:]
            return self.ideal(parameters[:6], None, jump_after, jump)

        parameters = np.r_[start, np.zeros(len(jumping))]
        steps = np.diag(np.r_[STEPS, STEPS[jumping]])
        for _ in range(3):
            design = np.array(
                [(model(parameters + h) - model(parameters - h)) / (2 * h.sum()) for h in steps]
            )
            covariance = np.linalg.inv(design @ weight @ design.T)
            parameters = parameters + covariance @ design @ weight @ (
                self.measured - model(parameters)
            )
        residual = self.measured - model(parameters)
        return parameters, covariance, residual @ weight @ residual
