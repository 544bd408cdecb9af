"""The `psmcfs` command."""

import os
import signal
import sys

from psmcfs._native import run_command


def main() -> None:
    # Python would only note Ctrl-C, for code of its own that is not running.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # An image must not be opened in the place of a closed standard stream, and be printed to.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    # With -m in place of this file's path, a folder called psmcfs could stand in for the package.
    launcher = [sys.executable, os.path.abspath(__file__)]
    sys.exit(run_command(["psmcfs", *sys.argv[1:]], launcher))


if __name__ == "__main__":
    main()
