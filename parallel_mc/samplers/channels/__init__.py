"""The user's channels."""
