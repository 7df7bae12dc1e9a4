"""The end of a run or a sweep: its tables and figures, from the store alone."""
