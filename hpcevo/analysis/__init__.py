"""Questions asked of a circuit or of a finished evolution."""
