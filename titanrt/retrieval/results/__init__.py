"""What a solution means, and how it is stored."""
