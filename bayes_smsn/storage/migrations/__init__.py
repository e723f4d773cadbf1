"""Each module turns the settings and arrays of one format into those of the next."""
