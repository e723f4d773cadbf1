"""From a setup and its ECM solutions to relabelled, diagnosed draws of the parameters."""
