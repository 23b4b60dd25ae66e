"""What a running command needs: its terminal, options and workers."""
