"""Maps of each axis on its own, and the grid that is laid under them."""
