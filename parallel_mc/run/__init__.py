"""The command `python -m parallel_mc.run`. docs/command.md describes it."""
