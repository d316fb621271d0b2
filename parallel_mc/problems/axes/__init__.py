"""The axes that are not plain finite intervals, one kind a module."""
