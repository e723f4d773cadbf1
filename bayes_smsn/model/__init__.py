"""What is modelled: the data, the structure, the priors and the log density. No PyMC."""
