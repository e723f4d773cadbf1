import sys

from bayes_smsn.cli.main import main

sys.exit(main())
