"""Analyses that relate the clusters of a fit to columns that did not form them."""
