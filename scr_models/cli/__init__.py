"""The `scr-models` command."""

import sys
import warnings
from collections.abc import Sequence

from scr_models.cli.flags import parsed
from scr_models.compiled.helpers import start_ahead
from scr_models.errors import DataError
from scr_models.garbage import importing


def main(arguments: Sequence[str] | None = None) -> int:
    options = parsed(arguments)
    for stream in (sys.stdout, sys.stderr):
        # A legacy console cannot show every unit or name.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    with warnings.catch_warnings():
        try:
            start_ahead()
            with importing():
                from scr_models.cli.run import run  # it takes seconds, which --help and a wrong flag are spared

            warnings.simplefilter("ignore", FutureWarning)  # other libraries' notes to one another
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            run(options)
        except (DataError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("Stopped.", file=sys.stderr)
            return 130
    return 0
