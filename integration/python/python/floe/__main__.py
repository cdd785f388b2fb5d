"""The `floe` command."""

import signal
import sys

from . import _floe


def main() -> int:
    # Python's own handler would only set a flag that the command never looks at.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _floe.command(["floe", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
