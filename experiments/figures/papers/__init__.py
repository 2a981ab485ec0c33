"""The figures and the claims of the two papers, with the runs that each needs."""
