"""Tables whose rows belong to groups, or follow each other in time."""
