"""Recognition-memory fMRI as a BIDS App."""
