"""Takes each safety step out of a scratch copy of the sources, and requires a test to fail."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from all_mutations import MUTATIONS
from mutations import DoesNotApply, Mutation

ROOT = Path(__file__).resolve().parents[2]
# Kept, so that the next run compiles only what has changed.
SCRATCH = ROOT / "build" / "mutate"
BUILD = SCRATCH / "build" / "release"
TEST_TIMEOUT_SECONDS = 600


class NoVerdict(Exception):
    """Says nothing of whether the tests can miss a step."""


def run(*command: str | Path, timeout: int | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=SCRATCH, text=True, errors="replace", timeout=timeout,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def require(what: str, *command: str | Path) -> None:
    result = run(*command)
    if result.returncode != 0:
        raise NoVerdict(f"{what}:\n{result.stdout[-3000:]}")


def copy_sources() -> None:
    listing = subprocess.check_output(
        ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], cwd=ROOT)
    for name in listing.decode().split("\0")[:-1]:
        source, copy = ROOT / name, SCRATCH / name
        if not source.exists():
            copy.unlink(missing_ok=True)
        elif not copy.exists() or copy.read_bytes() != source.read_bytes():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(source.read_bytes())


def build(program: str) -> None:
    require("does not compile", "cmake", "--build", BUILD, "--target", program)


def first_failure(program: str, test: str) -> str | None:
    """The first case of the test that fails or aborts."""
    try:
        result = run(BUILD / "tests" / "bin" / program, f"--gtest_filter={test}:*/{test}/*",
                     "--gtest_fail_fast", timeout=TEST_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise NoVerdict(f"{test} has not ended in {TEST_TIMEOUT_SECONDS} s") from None
    lines = result.stdout.splitlines()
    verdicts = [line.split()[3].rstrip(",") for line in lines if line.startswith("[  FAILED  ]")]
    started = [line.split()[-1] for line in lines if line.startswith("[ RUN ")]
    if not started:
        raise NoVerdict(f"{program} has run no test {test}")
    if result.returncode == 0:
        return None
    return verdicts[0] if verdicts else started[-1]


def check_unmutated(tests: set[tuple[str, str]]) -> None:
    # The scheduled build has its own level of optimisation, and the other tests are short.
    require("cannot configure", "cmake", "--preset", "release",
            "-DCMAKE_CXX_FLAGS_RELEASE=-DNDEBUG")
    for program, test in sorted(tests):
        build(program)
        if failure := first_failure(program, test):
            raise NoVerdict(f"{failure} fails without any mutation")


def catcher_of(mutation: Mutation, test: str) -> str | None:
    path = SCRATCH / mutation.file
    original = path.read_text()
    path.write_text(mutation.apply(original))
    try:
        build(mutation.program)
        return first_failure(mutation.program, test)
    finally:
        path.write_text(original)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./dev mutate", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a step or a rule; default: all")
    parser.add_argument("--list", action="store_true", help="show each step, its rule and its test")
    parser.add_argument("--test", metavar="SUITE.NAME",
                        help="run this instead of each step's own test; may contain *")
    arguments = parser.parse_args()
    known = {name for mutation in MUTATIONS for name in (mutation.name, mutation.rule)}
    if unknown := sorted(set(arguments.names) - known):
        parser.error(f"no step or rule is called {', '.join(unknown)}; see --list")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    chosen = [mutation for mutation in MUTATIONS
              if not arguments.names or {mutation.name, mutation.rule} & set(arguments.names)]
    if arguments.list:
        for mutation in chosen:
            print(f"{mutation.rule:8} {mutation.name:27} {mutation.test}")
        return 0

    began = time.monotonic()
    print("building and running the tests without a mutation", flush=True)
    copy_sources()
    try:
        check_unmutated({(each.program, arguments.test or each.test) for each in chosen})
    except NoVerdict as error:
        print(f"mutate: {error}", file=sys.stderr)
        return 1

    caught = 0
    # A folder is one unit, so in this order one compilation undoes a mutation and makes the next.
    for mutation in sorted(chosen, key=lambda each: (each.program, Path(each.file).parent)):
        test = arguments.test or mutation.test
        try:
            catcher = catcher_of(mutation, test)
            caught += catcher is not None
            verdict = f"caught by {catcher}" if catcher else f"MISSED by {test}"
        except (DoesNotApply, NoVerdict) as error:
            verdict = f"ERROR: {error}"
        print(f"{mutation.name:27} {verdict}", flush=True)
    print(f"{caught} of {len(chosen)} caught, in {time.monotonic() - began:.0f} s")
    return 0 if caught == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main())
