"""Error rates, power and agreement with outside references: `python -m validation`."""
