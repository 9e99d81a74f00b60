"""The default solver on each family of atoms in each form, beside the fastest peer.

``python -m benchmarks.families [FAMILY ...]`` prints the table of docs/defaults.md.
"""
