"""Points in the unit cube, the maps and cells that move them, and the kernels that do the work."""
