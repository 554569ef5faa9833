"""The small fit that improves a seed, against the full one."""

import numpy as np
import pytest

from nomadfit.kalman.fit import fit_tracks
from nomadfit.kalman.results import Wanted
from nomadfit.options import FitOptions
from tests.helpers import simulated
from tests.models.general.setups import modules


@pytest.mark.parametrize("field", [{"bz_tesla": 2}, {"bx_tesla": 0.3, "bz_tesla": -1.5}])
def test_it_lands_so_near_the_full_fit_that_one_pass_does(field):
    detector, options = modules(field=field), FitOptions(particle="muon", keep_outliers=True)
    batch = simulated(detector, 200, momentum_range=(0.5, 10))
    fit = fit_tracks(batch.without_truth(), detector, options, Wanted())
    fitter, model, tracks = fit._fitter, fit.model, fit.fitted
    fitter.refit(tracks)
    best, sigma = fit.at_first_hit(tracks).q_over_p()
    points, first = model.points(fit.nodes_of(tracks)), model.node_offsets[tracks]

    model.seed(tracks, fitter.chains.used)
    rough = (model.reference[first, 6] - best) / sigma
    fitter.scan(tracks, seed=True)
    assert np.std(rough) > 0.2
    assert np.std((model.reference[first, 6] - best) / sigma) < 0.05
    assert np.quantile(abs(model.points(fit.nodes_of(tracks)) - points), 0.99) < 0.002
    assert np.mean(fitter.outcome.change[tracks] < 1) > 0.97
