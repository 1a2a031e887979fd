"""A finding that describes the data, and puts no number in doubt."""


class Note(str):
    """A check yields this in place of a plain message, which would be a warning."""
