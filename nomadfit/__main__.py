"""`python -m nomadfit`."""

from nomadfit.cli.main import main

if __name__ == "__main__":
    main()
