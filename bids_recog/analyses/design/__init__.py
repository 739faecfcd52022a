"""Optimise or score an order of trials, and compare it with simpler designs."""
