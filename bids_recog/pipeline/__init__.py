"""Run a level of the BIDS App: plan it, skip what is up to date, and do the rest."""
