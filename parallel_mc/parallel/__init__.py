"""Master and workers: who runs which piece of a round. Timings decide only that, never a value."""
