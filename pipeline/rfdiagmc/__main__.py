import sys

from rfdiagmc.cli import main

sys.exit(main())
