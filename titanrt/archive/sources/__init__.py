"""The three forms in which CIRS spectra come: time-sequential tables, cubes and Vanilla's text."""
