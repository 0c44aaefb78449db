"""The one logger of the library. The command shows its messages; a program may silence them."""

import logging

logger = logging.getLogger("bcida_bench")
