import sys

from npa.cli.main import main

sys.exit(main())
