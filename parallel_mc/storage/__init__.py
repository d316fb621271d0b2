"""Results and checkpoints in HDF5, and the claim that keeps two jobs off one file."""
