"""What is seen, and how: spectra, views, beams and line shapes."""
