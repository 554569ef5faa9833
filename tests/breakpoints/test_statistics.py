"""Each type of break against a fit of all hits with 7, 8 or 9 parameters, and the 12-row form."""

import numpy as np
import pytest

from nomadfit.options import BreakOptions
from tests.helpers import shipped, simulated, with_breakpoints
from tests.reference import cases

JUMPS = {"I": [2], "II": [3, 4], "III": [2, 3, 4]}
NAMES = {2: "curvature", 3: "tan_lambda", 4: "phi"}
each_type = pytest.mark.parametrize("kind", JUMPS)


@each_type
@pytest.mark.parametrize("index", range(len(cases.STARTS)))
@pytest.mark.parametrize("hit", [7, 14])
def test_against_a_brute_force_fit(kind, index, hit):
    track, batch, start = cases.case(index)
    unbroken = track.fit(start, cases.weight(index))[2]
    parameters, covariance, chi2 = track.fit(start, cases.weight(index), hit, JUMPS[kind])
    found = with_breakpoints(batch, cases.detector(), keep_outliers=True)
    assert found[f"hits/chi2_{kind}"][hit] == pytest.approx(chi2, rel=0.005)
    fisher = chi2 / (cases.PLANES - len(parameters)) / (unbroken / (cases.PLANES - 6))
    assert found[f"hits/f_{kind}"][hit] == pytest.approx(fisher, rel=0.003)
    for row, jumping in enumerate(JUMPS[kind], start=6):
        significance = parameters[row] / np.sqrt(covariance[row, row])
        assert found[f"hits/d_{kind}_{NAMES[jumping]}"][hit] == pytest.approx(
            significance, abs=0.02
        )


@pytest.fixture(scope="module")
def decays():
    batch = simulated(shipped("nomad"), 60, particle="pion", decay_fraction=1, min_hits=40)
    return with_breakpoints(batch, shipped("nomad"), particle="pion", states=True)


@each_type
def test_each_extreme_against_the_papers_twelve_rows(decays, kind):
    model = np.vstack([np.eye(6, 6 + len(JUMPS[kind]))] * 2)
    for extra, jumping in enumerate(JUMPS[kind], start=6):
        model[6 + jumping] = np.eye(len(model.T))[extra]
    compared = 0
    for track in range(len(decays)):
        hit = decays.offsets[track] + decays[f"tracks/min_f_{kind}_hit"][track]
        states = np.r_[decays["hits/state_forward"][hit], decays["hits/state_backward"][hit]]
        if not all(
            decays[f"hits/covariance_{side}"][hit, 4, 4] < 0.1 for side in ("forward", "backward")
        ):
            continue  # a short side leaves phi so open that it may have wrapped
        compared += 1
        weight = np.zeros((12, 12))
        weight[:6, :6] = np.linalg.inv(decays["hits/covariance_forward"][hit])
        weight[6:, 6:] = np.linalg.inv(decays["hits/covariance_backward"][hit])
        covariance = np.linalg.inv(model.T @ weight @ model)
        sides = model @ covariance @ model.T @ weight @ states
        chi2 = decays["hits/chi2_forward"][hit] + decays["hits/chi2_backward"][hit]
        chi2 += (states - sides) @ weight @ (states - sides)
        assert decays[f"hits/chi2_{kind}"][hit] == pytest.approx(chi2, rel=1e-3)
        found = [decays[f"tracks/min_f_{kind}_state_{side}"][track] for side in ("before", "after")]
        sigma = np.sqrt(np.diag(model @ covariance @ model.T))
        np.testing.assert_allclose((np.ravel(found) - sides) / sigma, 0, atol=0.01)
    assert compared > 45


def test_the_extremes_are_those_of_the_hits(decays):
    for extreme in ("max_chi2_fb", "min_f_I", "min_f_II", "min_f_III"):
        pick = np.nanargmax if extreme.startswith("max") else np.nanargmin
        each = np.split(decays[f"hits/{extreme[4:]}"], decays.offsets[1:-1])
        hits = decays.offsets[:-1] + [pick(values) for values in each]
        np.testing.assert_array_equal(decays.offsets[:-1] + decays[f"tracks/{extreme}_hit"], hits)
        np.testing.assert_array_equal(
            decays[f"tracks/{extreme}"], decays[f"hits/{extreme[4:]}"][hits]
        )
        z = shipped("nomad").planes.z[decays["hits/plane"][hits]]
        np.testing.assert_array_equal(decays[f"tracks/{extreme}_z"], z)
    np.testing.assert_array_equal(decays["tracks/min_f_III_d_phi"], decays["hits/d_III_phi"][hits])


def test_a_loss_of_momentum_gives_d_the_sign_of_the_curvature(decays):
    folded = decays["tracks/min_f_III_d_curvature"] * np.sign(decays["tracks/state"][:, 2])
    assert np.mean(folded > 0) > 0.7


def test_without_a_break_every_d_is_a_unit_normal():
    found = with_breakpoints(
        simulated(shipped("nomad"), 1000, momentum_range=(1, 10)), shipped("nomad")
    )
    for name in found.columns:
        if name.startswith("hits/d_"):
            assert np.nanstd(found[name]) == pytest.approx(1, abs=0.06), name


def test_only_the_types_asked_for_are_written():
    found = with_breakpoints(cases.case(0)[1], cases.detector(), BreakOptions(types=("II",)))
    assert {"hits/f_II", "tracks/min_f_II", "tracks/max_chi2_fb"} <= found.columns.keys()
    assert not {"hits/f_I", "hits/d_III_phi", "tracks/min_f_III"} & found.columns.keys()
