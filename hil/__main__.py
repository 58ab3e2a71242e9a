"""The `hil` command's entry point, and `python -m hil`."""

import gc
import sys

_INTERRUPTED = 130


def main() -> None:
    try:
        from hil.cli.main import run_command

        run_command()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    finally:
        gc.freeze()  # a last collection over the libraries would take a fifth of a second


if __name__ == "__main__":
    main()
