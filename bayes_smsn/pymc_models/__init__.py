"""The model in PyMC. Start at hierarchy.py."""
