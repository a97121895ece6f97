"""Where the command starts."""

import gc

from .commands.cli import main
from .core.allocator import keep_freed


def run() -> None:
    # The collector would spend most of a second on the imports' objects, at the start and at exit.
    gc.set_threshold(100_000)
    keep_freed()
    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
