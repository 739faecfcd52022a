"""The study file: its models, its errors and its draft."""
