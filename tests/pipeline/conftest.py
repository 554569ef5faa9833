from tests.cli.support import hits, in_own_folder, made, small_calibration  # noqa: F401
