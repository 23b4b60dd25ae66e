"""Bodies, their gases and profiles, and the layers that the model cuts them into."""
