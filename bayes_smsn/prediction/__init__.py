"""Completed tables, medians and intervals, from any source of draws."""
