"""The one exception that users are meant to see."""


class NomadfitError(Exception):
    """Bad input or a bad request. The message is one line: the file, the place and the remedy."""
