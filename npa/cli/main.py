"""The `npa` command. Nothing heavy is imported until the arguments have been understood."""

import atexit
import gc
import sys
from collections.abc import Sequence

from npa.errors import InputError
from npa.machine.deferring import defer


def entry(first: Sequence[str] = ()) -> int:
    """`main` in a process of its own. Python would spend seconds looking for garbage among the libraries' objects."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    for package in ("braindecode", "braindecode.datautil"):  # Its networks need neither skorch nor its data sets.
        defer(package)
    return main([*first, *sys.argv[1:]])


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        if arguments[:1] == ["train"]:
            from npa.cli.train import train

            train(arguments[1:])
            return 0
        from npa.cli.arguments import make_parser

        options = vars(make_parser(next(iter(arguments), None)).parse_args(arguments))
        from npa.cli import commands

        return commands.dispatch(options.pop("command"), options)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
    except OSError as error:
        print(f"Error: {error}. Check the path, its permissions and the free space.", file=sys.stderr)
    except KeyboardInterrupt as interrupt:
        advice = getattr(interrupt, "__notes__", ["What was finished is kept. Give the same command again to go on."])
        print("Interrupted.", *advice, file=sys.stderr)
        return 130
    return 1
