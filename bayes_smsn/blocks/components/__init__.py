"""Each cluster's mu, Delta and Omega, under a fixed, partly pooled or learned prior."""
