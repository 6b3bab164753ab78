"""Check that absurd requests are refused with their size, under a cap of 2 GB. Arguments pick some by their text."""

import resource

resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
