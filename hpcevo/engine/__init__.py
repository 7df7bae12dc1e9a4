"""Turn cells into scores: the work of one batch, and the scheduling of many."""
