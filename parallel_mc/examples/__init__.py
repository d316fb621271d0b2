"""Problems that run by name, one a module, and are meant to be copied.

A module has a docstring whose first line describes it, and `problem(**parameters)` with a default for each parameter.
It may have `exact`, which takes any of those parameters and gives the known answer or None, and `SETTINGS`, the
method (a name or an object), goal, cost and samples to use unless the user gives others.
"""
