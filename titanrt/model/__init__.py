"""The model that users hold: it turns their files and choices into an operator."""
