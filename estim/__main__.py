import sys

from estim.study.cli import main

sys.exit(main())
