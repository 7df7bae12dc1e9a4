"""A circuit as people read it, in a terminal and in a notebook."""
