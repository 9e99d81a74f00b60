"""Losses, penalties, atoms, sparsifiers, and the certificates that judge a point."""
