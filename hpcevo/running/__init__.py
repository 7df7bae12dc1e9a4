"""What the tasks run on: scoring cells, taking them through generations, and checking them."""
