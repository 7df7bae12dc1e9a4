"""What to run, checked and frozen. Nothing here loads a solver, so mistakes show at once."""
