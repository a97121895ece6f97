"""Importing a slow library at its first use, which may come on several threads at once.

Python hands a second thread a finished submodule while the first is still setting up its package.
So an import inside a function stands under `with importing.alone:`.
"""

import threading

alone = threading.RLock()
