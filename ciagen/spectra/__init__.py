"""From spectral functions to absorption: moments, quantum corrections and quantum line shapes."""
