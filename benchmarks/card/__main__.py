"""Check and time gpupricer on this machine's GPU, and keep the record in FOLDER.

It exits 1, with the cause, if there is no usable card, if a test fails or is skipped, if a price
disagrees with numba's, or if a step is left undone. docs/gpu.md has the rest.
"""

# Until the libraries are known to be there, only the standard ones are imported.
import argparse
import re
import signal
import sys
import tomllib
from importlib.metadata import distributions
from pathlib import Path

TRADES, MINUTES = 200_000, 9.5

REHEARSED_TRADES, REHEARSED_MINUTES = 60, 60.0
"""The host's build of the kernel takes some 10 ms for a plain trade."""

DISPENSABLE = {"pytest-xdist"}
"""Without it the tests take turns."""


def lacking_libraries() -> list[str]:
    def plain(requirement: str) -> str:
        return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    needed = project["project"]["dependencies"] + project["dependency-groups"]["test"]
    present = {plain(one.name or "") for one in distributions()}
    return [name for name in map(plain, needed) if name not in present | DISPENSABLE]


def positive(text: str) -> float:
    if not 0 < (number := float(text)) < 1e9:
        raise ValueError(text)
    return number


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/card", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER")
    add("--no-install", action="store_true", help="take the Python that is here, and this source")
    add("--only", metavar="NAMES", help="of doctor, tests, desk and the books, with commas between")
    add("--trades", type=positive, metavar="N", help=f"in a book (default: {TRADES})")
    add("--minutes", type=positive, metavar="N", help=f"for the whole run (default: {MINUTES})")
    add(
        "--rehearse",
        action="store_true",
        help="with no GPU: small books, and the kernel on the CPU",
    )
    add("--publish", action="store_true", help="run nothing, and put FOLDER's table in docs/gpu.md")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    if lacking := lacking_libraries():
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        sys.exit(
            f"scripts/card: {sys.executable} lacks {', '.join(lacking)}. To bring them from a "
            "machine that has a network (see docs/gpu.md), run this there:\n"
            f"    scripts/wheels wheels {python} {' '.join(lacking)}"
        )
    from benchmarks.card import page, steps
    from benchmarks.card.record import CardError

    # An exit, unlike the signal itself, ends the step that is under way too.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda *_: sys.exit("scripts/card: stopped."))
    is_rehearsal = arguments.rehearse
    try:
        if arguments.publish:
            page.publish(arguments.folder)
        else:
            steps.run_all(
                arguments.folder,
                steps.chosen(arguments.only),
                trades=int(arguments.trades or (REHEARSED_TRADES if is_rehearsal else TRADES)),
                minutes=arguments.minutes or (REHEARSED_MINUTES if is_rehearsal else MINUTES),
                is_rehearsal=is_rehearsal,
            )
    except (CardError, OSError) as error:
        sys.exit(f"scripts/card: {error}")
    except KeyboardInterrupt:
        sys.exit("scripts/card: stopped.")


if __name__ == "__main__":
    main()
