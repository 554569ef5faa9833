from tests.cli.support import in_own_folder  # noqa: F401
