"""Draws of any rows' gaps, and the imputer that fills a whole table."""
