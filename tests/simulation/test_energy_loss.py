import numpy as np
import pytest

from tests.simulation.setups import behind_slab, exact_detector, pencil_beam, plane_at, slab

MUON_MASS = 0.1056583755


def losses(batch, momentum, mass=MUON_MASS):
    return 1e3 * (np.hypot(momentum, mass) - np.hypot(batch["truth/tracks/momentum"], mass))


@pytest.mark.parametrize("tails", [True, False])
@pytest.mark.parametrize(
    ("material", "density", "momentum", "published"),
    [
        ("silicon", 2.329, 0.364, 1.664),
        ("copper", 8.96, 0.357, 1.403),
        ("lead", 11.35, 0.315, 1.122),
        ("argon", 0.001662, 0.35, 1.519),
        ("water", 1, 0.41, 1.981),
    ],
)
def test_minimum_ionisation(material, density, momentum, published, tails):
    batch = behind_slab(material, round(1 / density, 6), momentum, 20_000, tails=tails)
    assert losses(batch, momentum).mean() == pytest.approx(published, rel=0.03)


def test_straggling_follows_landau():
    """On the Fermi plateau, where the most probable loss no longer depends on the energy."""
    loss = losses(behind_slab("silicon", 0.3, 300, 40_000), 300)
    xi = 0.1535 * 0.49848 * 2.329 * 0.3
    most_probable = xi * (np.log(2 * 0.511 * xi / 31.05e-6**2) + 0.2)
    # Quantiles of Landau's lambda, whose mode is at -0.223
    for quantile, landau in (0.1, -1.092), (0.5, 1.356), (0.9, 11.65):
        expected = most_probable + xi * (landau + 0.223)
        assert np.quantile(loss, quantile) == pytest.approx(
            expected, abs=xi * (0.2 + 0.4 * quantile)
        )


def test_protons_stop_at_their_range():
    planes = "[{repeat: 400, step_cm: 0.05, of: [{view: y, z_cm: 0}]}]"
    detector = exact_detector(planes, slab("water", 20))
    batch = pencil_beam(detector, 0.44458, 300, "proton", min_hits=1)  # 100 MeV
    assert 0.05 * np.median(batch["tracks/n_hits"]) == pytest.approx(7.72, rel=0.02)


@pytest.mark.parametrize("tails", [True, False])
def test_an_electron_keeps_exp_of_minus_the_radiation_lengths(tails):
    batch = behind_slab("copper", 0.718, 50, 20_000, particle="electron", tails=tails)
    kept = batch["truth/tracks/momentum"] / 50
    assert kept.mean() == pytest.approx(np.exp(-0.5), rel=0.02)


def test_photon_spectrum():
    detector = exact_detector(plane_at(0, 0.1), slab("copper", 0.1))
    batch = pencil_beam(detector, 100, 50_000, "electron")
    photon = batch["truth/breaks/kind"] == 1
    share = 1 - (batch["truth/breaks/p_after"] / batch["truth/breaks/p_before"])[photon]
    edges = np.array([0.01, 0.1, 0.5, 0.99])
    per_x0 = np.diff(4 / 3 * np.log(edges) - 4 / 3 * edges + edges**2 / 2)
    expected = 50_000 * per_x0 * 0.896 / 12.86
    assert np.histogram(share, edges)[0] == pytest.approx(expected, rel=0.06)


def test_a_density_grid_weighs_the_path_in_each_box():
    grid = """density:
      {material: water, x_edges_cm: [-1, 1, 2], y_edges_cm: [-1, 1, 2], z_edges_cm: [0, 3, 9],
       density_g_cm3: [[[0.01, 0], [0.03, 0.05]], [[0.02, 0.04], [0.07, 0.06]]]}"""
    options = {"angle_range": (0.1, 0.6), "tails": False}
    batch = pencil_beam(exact_detector(plane_at(10), grid), 500, 50, **options)
    per_gram = losses(behind_slab("water", 1, 500, 1, tails=False), 500)

    end = batch["truth/tracks/state"][:, :2]
    z = (np.arange(20_000) + 0.5) / 2000
    boxes = np.pad([[[0.01, 0], [0.03, 0.05]], [[0.02, 0.04], [0.07, 0.06]]], 1)
    i, j = (np.digitize(np.outer(across, z / 10), [-1, 1, 2]) for across in end.T)
    grams = boxes[i, j, np.digitize(z, [0, 3, 9])].mean(axis=1) * np.sqrt(
        100 + (end**2).sum(axis=1)
    )
    assert losses(batch, 500) == pytest.approx(per_gram * grams, rel=0.005)
