"""A few clusters that a person can read: their number, the search for modes, and summaries."""
