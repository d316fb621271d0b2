"""The methods for integrals, one file each."""
