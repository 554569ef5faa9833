import numpy as np
import pytest

from nomadfit.detector.loading import bundled_detectors, load_detector, parse_detector
from nomadfit.detector.summary import describe
from nomadfit.detector.writing import with_planes
from nomadfit.errors import NomadfitError
from nomadfit.resources import sample_file

PLANES = "resolution_cm: 0.01\nplanes: [{view: y, z_cm: 0}]\n"
MATERIALS = """materials:
  a: {density_g_cm3: 2, x0_g_cm2: 20, z_over_a: 0.5, excitation_ev: 100}
  b: {density_g_cm3: 3, x0_g_cm2: 10, z_over_a: 0.45, excitation_ev: 300}
"""


def test_nomad_has_its_published_shape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nomad = load_detector("NOMAD")
    assert len(nomad.planes) == 132
    assert nomad.planes.z[[0, 1, 3, -1]].tolist() == [2.2, 4.6, 11.4, 402.6]
    assert np.degrees(nomad.planes.stereo[:4]) == pytest.approx([5, 0, -5, 5])
    assert nomad.drift.velocity == 0.005
    grammage = nomad.density.density[0, 0] @ np.diff(nomad.density.z_edges)
    assert grammage / 404.8 == pytest.approx(0.1)


@pytest.mark.parametrize("name", bundled_detectors())
def test_a_plain_file_is_stored_with_its_comments(name):
    assert load_detector(name).yaml == bundled_detectors()[name].read_text()


def test_the_sample_is_found():
    assert sample_file().read_bytes().startswith(b"\x89HDF")


def test_field_and_material_may_be_absent():
    detector = parse_detector(PLANES + "field:\ndensity: []", "d")
    assert not detector.has_field and not detector.has_material
    assert detector.field.bx.shape == detector.density.density.shape == (1, 1, 1)
    assert detector.density.material.item() == -1
    assert np.isinf(detector.planes.half_size).all()


def test_planes_override_the_defaults():
    planes = parse_detector(
        """
        resolution_cm: 0.01
        resolution_slope_cm: 0.02
        half_size_cm: 5
        efficiency: 0.9
        offset_cm: 0.1
        planes:
          - {view: x, z_cm: 1}
          - {z_cm: 1, stereo_deg: 30, resolution_cm: 0.03, resolution_slope_cm: 0,
             half_size_cm: [2, .inf], efficiency: 1, offset_cm: 0}
        """,
        "d",
    ).planes
    assert np.degrees(planes.stereo) == pytest.approx([90, 30])
    assert planes.resolution.tolist() == [0.01, 0.03]
    assert planes.resolution_slope.tolist() == [0.02, 0]
    assert planes.half_size.tolist() == [[5, 5], [2, np.inf]]
    assert planes.efficiency.tolist() == [0.9, 1]
    assert planes.offset.tolist() == [0.1, 0]


def test_nested_repeats_keep_the_listed_order():
    text = """
    resolution_cm: 0.01
    planes:
      - {view: y, z_cm: 500}
      - {repeat: 2, step_cm: 100, of: [{repeat: 2, step_cm: 10, of: [{view: x, z_cm: 1}]}]}
    """
    assert parse_detector(text, "d").planes.z.tolist() == [500, 1, 11, 101, 111]


def test_slabs_are_sorted_with_vacuum_between():
    slabs = "density: [{material: b, z_cm: [5, 6], density_g_cm3: 1}, {material: a, z_cm: [0, 2]}]"
    density = parse_detector(PLANES + MATERIALS + slabs, "d").density
    assert density.z_edges.tolist() == [0, 2, 5, 6]
    assert density.material.ravel().tolist() == [0, -1, 1]
    assert density.density.ravel().tolist() == [2, 0, 1]


def test_touching_slabs_survive_rounding():
    slabs = "density: [{repeat: 100, step_cm: 0.1, of: [{material: a, z_cm: [0.2, 0.3]}]}]"
    assert parse_detector(PLANES + MATERIALS + slabs, "d").density.material.shape == (1, 1, 100)


def test_grids_are_indexed_x_y_z():
    detector = parse_detector(
        PLANES
        + MATERIALS
        + "field: {y_cm: [0, 1], z_cm: [0, 1, 2], bx_tesla: [[1, 2, 3], [4, 5, 6]]}\n"
        + "density: {x_edges_cm: [0, 1, 2], z_edges_cm: [0, 1, 2], material: [b, a],\n"
        + "  material_index: [[0, 1], [-1, 0]]}",
        "d",
    )
    assert detector.field.bx.tolist() == [[[1, 2, 3], [4, 5, 6]]]
    assert detector.density.material.tolist() == [[[1, 0]], [[-1, 1]]]
    assert detector.density.density.tolist() == [[[3, 2]], [[0, 3]]]
    assert detector.density.y_edges.tolist() == [-np.inf, np.inf]


def test_grid_files_are_inlined_exactly(tmp_path):
    rng = np.random.default_rng(0)
    axes = {
        f"{name}_cm": np.sort(rng.normal(size=n)) for name, n in zip("xyz", (7, 8, 9), strict=True)
    }
    bx, density = rng.normal(size=(7, 8, 9)), np.asfortranarray(rng.random((2, 1, 3)), ">f4")
    np.savez_compressed(tmp_path / "map.npz", bx_tesla=bx, **axes)
    np.save(tmp_path / "rho.npy", density)
    (tmp_path / "d.yaml").write_text(
        "name: 'null'\n" + PLANES + MATERIALS + "field: {file: map.npz}\n"
        "density: {file: rho.npy, material: a, x_edges_cm: [0, 1, 2], z_edges_cm: [0, 1, 2, 3]}"
    )
    loaded = load_detector(tmp_path / "d.yaml")
    assert len(loaded.yaml) < 12 * bx.size + 2000
    for detector in loaded, parse_detector(loaded.yaml, "stored"):
        assert detector.name == "null"
        assert np.array_equal(detector.field.bx, bx)
        assert np.array_equal(detector.field.y, axes["y_cm"])
        assert np.array_equal(detector.density.density, density)


def test_a_long_listed_grid_is_stored_packed():
    z = np.arange(4000) / 7
    detector = parse_detector(
        PLANES + f"field: {{z_cm: {z.tolist()}, bx_tesla: {[0.5] * 4000}}}", "d"
    )
    assert "packed" in detector.yaml
    assert np.array_equal(parse_detector(detector.yaml, "d").field.z, z)


@pytest.mark.parametrize("name", ["nomad", "example"])
def test_moved_planes_are_written_as_they_are_held(name):
    old = load_detector(name)
    rng = np.random.default_rng(1)
    offset = rng.normal(0, 0.03, len(old.planes))
    stereo = old.planes.stereo + rng.normal(0, 1e-3, len(old.planes))
    moved = with_planes(old, offset, stereo)
    read = parse_detector(moved.yaml, "aligned")
    assert moved.planes.offset == pytest.approx(offset, abs=1e-12)
    assert moved.planes.stereo == pytest.approx(stereo, abs=1e-12)
    for key in "offset", "stereo":
        assert np.array_equal(getattr(read.planes, key), getattr(moved.planes, key))
    for key in "view", "z", "resolution", "resolution_slope", "half_size", "efficiency":
        assert np.array_equal(getattr(read.planes, key), getattr(old.planes, key))
    assert np.array_equal(read.field.bx, old.field.bx)
    assert np.array_equal(read.density.density, old.density.density)
    assert (read.name, read.drift) == (old.name, old.drift)
    with pytest.raises(NomadfitError, match="one a plane"):
        with_planes(old, offset[1:], stereo)


def test_the_summary_gives_the_totals():
    nomad = describe(load_detector("nomad"))
    assert "44 u at 5 deg" in nomad
    assert "176 slabs of panel: 40.48 g/cm2 and 0.99182 X0" in nomad
    assert "a grid of 3 x 3 x 4 points" in describe(load_detector("example"))
    assert describe(parse_detector(PLANES, "d")).endswith("field       none\nmaterial    none")
