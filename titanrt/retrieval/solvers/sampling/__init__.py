"""emcee, with proposals steered by a surrogate."""
