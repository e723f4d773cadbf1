"""Blocks that move a row: by the level of its group in time, and by the effects of its labels."""
