from tests.cli.support import hits, in_own_folder, made  # noqa: F401
