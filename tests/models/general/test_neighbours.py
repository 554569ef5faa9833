"""A track's lane is padded to the longest of its group, which must change no bit."""

import numpy as np

from tests.helpers import assert_same_columns, fitted, simulated
from tests.models.general.setups import modules


def test_tracks_of_many_lengths_fit_alone_as_together():
    detector = modules()
    batch = simulated(detector, 60, min_hits=4, wrong_hits=0.02)
    together = fitted(batch, detector)
    for track in np.arange(len(batch))[:, None]:
        assert_same_columns(together.take(track), fitted(batch.take(track), detector))
