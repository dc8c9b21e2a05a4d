"""Run the benchmarks and print every figure: `python -m benchmarks.run [NAME...] [--quick]`."""

import argparse
import os
import platform
from importlib import import_module

from benchmarks.harness import Figure

BENCHMARKS = (
    *("worker", "million", "store_cost", "replay", "add_day", "publish", "state"),
    *("policy", "signals", "contracts", "planning"),
    *("startup", "root_finding", "text_index"),  # whether our own code pays against a library's
)


def describe(figure: Figure) -> str:
    bounds = {"at least": figure.at_least, "at most": figure.at_most}
    target = ", ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
    verdict = f"  [{target}: {'met' if figure.met else 'MISSED'}]" if target else ""
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
    detail = f"\n      {figure.detail}" if figure.detail else ""
    return f"  {figure.name}: {value} {figure.unit}{verdict}{detail}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--quick", action="store_true", help="tiny sizes; the figures mean little")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {min(unknown)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.names or BENCHMARKS:
        print(name, flush=True)
        for figure in import_module(f"benchmarks.{name}").run(arguments.quick):
            print(describe(figure), flush=True)


if __name__ == "__main__":
    main()
