"""The trial table, its joins and selectors, and behaviour."""
