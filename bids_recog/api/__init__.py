"""The public functions. Their arguments and results are plain, so the code behind can change."""
