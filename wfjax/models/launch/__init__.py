"""Models of a young product that lean on the products before it."""
