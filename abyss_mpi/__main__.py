import sys

from abyss_mpi.cli import main

sys.exit(main())
