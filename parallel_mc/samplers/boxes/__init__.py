"""Boxes that tile the unit cube."""
