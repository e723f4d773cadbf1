"""Rows that belong together: their group, their time, and the traits that a group shares."""
