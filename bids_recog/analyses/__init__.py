"""One module or package for each section of the study file."""
