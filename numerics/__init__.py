"""Linear algebra, compilation and argument checks. Nothing here knows of optimisation."""
