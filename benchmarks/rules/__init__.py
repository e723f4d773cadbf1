"""Whether rules between columns are found and kept, and whether filled values stay calibrated."""
