"""Files as people save them. Nothing here loads a heavy package."""
