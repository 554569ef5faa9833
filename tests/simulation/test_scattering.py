import numpy as np
import pytest
from scipy import stats

from nomadfit.simulation.composition import composition_of
from tests.simulation.setups import (
    behind_slab,
    core_width,
    exact_detector,
    pencil_beam,
    plane_at,
    slab,
)

MUON_MASS = 0.10566


def highland(x0s, momentum):
    beta = momentum / np.hypot(momentum, MUON_MASS)
    return 0.0136 / (beta * momentum) * np.sqrt(x0s) * (1 + 0.038 * np.log(x0s / beta**2))


def angles(batch):
    return batch["truth/tracks/state"][:, 4]


@pytest.mark.parametrize("tails", [True, False])
@pytest.mark.parametrize(
    ("material", "thickness", "x0s", "momentum"),
    [("silicon", 0.03, 0.0032, 0.1), ("water", 10, 0.277, 3), ("copper", 3, 2.09, 10)],
)
def test_core_follows_highland(material, thickness, x0s, momentum, tails):
    batch = behind_slab(material, thickness, momentum, 20_000, tails=tails)
    for projection in batch["truth/tracks/state"][:, 3:5].T:
        # Highland's formula is itself good to 11%.
        assert core_width(projection) == pytest.approx(highland(x0s, momentum), rel=0.11)


def test_tail_follows_rutherford():
    count, cut = 200_000, 0.006
    state = behind_slab("silicon", 0.3, 20, count)["truth/tracks/state"]
    kick = 20 * np.hypot(state[:, 3], state[:, 4])
    # 4 pi (r_e m_e)^2 N_A Z (Z + 1) / A per g/cm2, and a second order from the Gaussian core
    strength = 4 * np.pi * (2.818e-13 * 0.000511) ** 2 * 6.022e23 * 14 * 15 / 28.09 * 0.3 * 2.329
    for q in 2 * cut, 3 * cut:
        expected = count * strength / q**2 * (1 + 8 * (20 * highland(0.032, 20) / q) ** 2)
        assert np.sum(kick > q) == pytest.approx(expected, rel=0.12)


def test_the_nucleus_size_cuts_off_the_tail():
    state = behind_slab("lead", 0.2, 20, 100_000)["truth/tracks/state"]
    point_like = 100_000 * 0.157e-6 * 82**2 / 207.2 * 2.27 / 0.06**2
    assert 0.03 < np.sum(20 * np.hypot(state[:, 3], state[:, 4]) > 0.06) / point_like < 0.25


def test_without_tails_it_is_gaussian():
    batch = behind_slab("silicon", 0.5, 2, 20_000, particle="pion", tails=False)
    assert stats.normaltest(angles(batch)).pvalue > 0.001
    assert np.ptp(batch["truth/tracks/momentum"]) < 1e-6


@pytest.mark.parametrize("tails", [True, False])
def test_slicing_does_not_matter(tails):
    whole = behind_slab("silicon", 2, 0.3, 20_000, tails=tails)
    sliced = behind_slab("silicon", 2, 0.3, 20_000, slices=40, tails=tails, seed=1)
    for column in 1, 4:
        samples = (batch["truth/tracks/state"][:, column] for batch in (whole, sliced))
        assert stats.ks_2samp(*samples).pvalue > 0.001
    losses = [0.3 - np.median(batch["truth/tracks/momentum"]) for batch in (whole, sliced)]
    assert losses[0] == pytest.approx(losses[1], rel=0.005)


@pytest.mark.parametrize("lever", [0, 3])
def test_displacement_is_a_random_walk(lever):
    detector = exact_detector(plane_at(2 + lever), slab("silicon", 2))
    state = pencil_beam(detector, 5, 40_000, tails=False)["truth/tracks/state"]
    covariance = np.cov(state[:, 0], state[:, 3]) / state[:, 3].var()
    assert covariance[0, 1] == pytest.approx(1 + lever, rel=0.01)
    assert covariance[0, 0] == pytest.approx((1 + lever) ** 2 + 4 / 12, rel=0.02)


@pytest.mark.parametrize(
    ("material", "z", "hydrogen"),
    [("silicon", 14, 0), ("copper", 29, 0), ("lead", 82, 0), ("water", 8, 2 / 18.015)],
)
def test_the_nucleus_is_inferred(material, z, hydrogen):
    materials = {each.name: each for each in exact_detector(plane_at(0)).density.materials}
    matter = composition_of(materials[material])
    assert (matter.z, matter.protons) == pytest.approx((z, hydrogen), rel=0.04)


def scatters(material, thickness, particle, momentum, count):
    detector = exact_detector(plane_at(0, thickness), slab(material, thickness))
    batch = pencil_beam(detector, momentum, count, particle, min_hits=2)
    return (batch[f"truth/breaks/{name}"] for name in ("p_before", "p_after", "angle"))


def test_pions_scatter_on_lead_as_measured():
    before, _, angle = scatters("lead", 0.5, "pion", 50, 40_000)
    millibarns = len(angle) / 40_000 / (0.5 * 11.35 / 207.2 * 6.022e-4)
    assert millibarns == pytest.approx(1100, rel=0.15)  # Barashenkov
    # A black disc of radius R has the slope R^2 / 4.
    assert 1 / np.mean((before * angle) ** 2) == pytest.approx((7.1 / 0.1973) ** 2 / 4, rel=0.2)


def test_a_recoiling_proton_takes_its_share():
    before, after, angle = scatters("hydrogen", 30, "proton", 3, 20_000)
    hard = before * angle > 0.1
    assert hard.sum() > 200
    before, after, angle = before[hard], after[hard], angle[hard]
    mass = 0.93827208816
    recoil_energy = np.hypot(before, mass) + mass - np.hypot(after, mass)
    recoil_momentum2 = before**2 + after**2 - 2 * before * after * np.cos(angle)
    assert np.sqrt(recoil_energy**2 - recoil_momentum2) == pytest.approx(mass, rel=1e-9)
