"""Outputs: names, sidecars, atomic writes and reading back."""
