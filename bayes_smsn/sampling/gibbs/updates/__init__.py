"""The compiled updates of a sweep, in standard units. Nothing here checks its input."""
