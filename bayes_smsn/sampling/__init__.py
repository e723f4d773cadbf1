"""From a specification to relabelled, diagnosed draws of the parameters."""
