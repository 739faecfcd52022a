"""One module for each kind of analysis, with `participant` and `group` functions."""
