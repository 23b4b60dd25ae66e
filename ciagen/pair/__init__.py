"""Two rigid molecules: their properties, geometries and states, in the units of the engine."""
