"""What rebuilds the files of data/titan and data/lines."""
