"""H2-N2 absorption, with quantum rotation and quantum translation."""
