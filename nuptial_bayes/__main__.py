"""``python -m nuptial_bayes`` is the ``nuptial-bayes`` command."""

import sys

from nuptial_bayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
