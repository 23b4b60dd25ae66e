"""From a user's bytes to lines, columns, records and settings."""
