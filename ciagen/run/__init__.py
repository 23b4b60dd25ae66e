"""A whole calculation: batches, checkpoints and the table that comes of them."""
