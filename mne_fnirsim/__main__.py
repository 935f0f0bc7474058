"""``python -m mne_fnirsim`` is the command ``mne-fnirsim``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
