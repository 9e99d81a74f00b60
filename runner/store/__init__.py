"""An output folder's records: their format, and reading, merging and comparing them."""
