"""The track simulator. It shares no formula with the fit, so that mistakes cannot cancel."""
