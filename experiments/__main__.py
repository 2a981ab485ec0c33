import sys

from roaf.experiments.cli import main

if __name__ == "__main__":
    sys.exit(main())
