"""Reading inputs: BIDS look-ups, tables, BOLD, confounds, masks and atlases."""
