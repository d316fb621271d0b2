"""The command `python -m parallel_mc.report`, and the forms in which both commands show a result."""
