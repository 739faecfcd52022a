"""Figures and HTML pages, drawn from derivatives alone."""
