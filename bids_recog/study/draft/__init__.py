"""Draft a study file from events: map what is plain, and leave the rest to the user."""
