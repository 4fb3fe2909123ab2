"""Print the table of errors, and exit with 1 on any miss."""

import argparse
import sys
from collections.abc import Sequence

from .groups import GROUPS
from .results import HEADER, line


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the chosen groups, and return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="run only a few rows of each group")
    parser.add_argument("--match", default="", help="run only the cases whose names hold this text")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.groups if name not in GROUPS]:
        parser.error(f"there is no group {unknown[0]!r}; choose from {', '.join(GROUPS)}")

    print(HEADER)
    verdicts = []
    for name in options.groups or GROUPS:
        print(f"\n[{name}]")
        for check in GROUPS[name](options.quick):
            if options.match in check.case:
                result = check.run()
                verdicts.append(result.passed)
                print(line(check.case, result), flush=True)
    print(f"\n{len(verdicts)} checks, {verdicts.count(False)} missed")
    return 0 if verdicts and all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
