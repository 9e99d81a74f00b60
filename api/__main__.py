"""``python -m gaugebench``."""

import sys

from gaugebench._cli import main

if __name__ == "__main__":
    sys.exit(main())
