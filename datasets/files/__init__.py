"""Readers for users' own files. `read` is the way in."""
