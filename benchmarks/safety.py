"""Random combinations of all options: does every design keep what it promises?

    python benchmarks/safety.py [--first 0] [--cases 300]

The cases and the checks are in tests/oracles, and tests/precoders/test_properties.py runs a few.
"""

import sys
import time

import tyro
from oracles.cases import draw_case
from oracles.promises import faults


def main(first: int = 0, cases: int = 300) -> None:
    faulty = 0
    for number in range(first, first + cases):
        case = draw_case(number)
        started = time.process_time()
        found = []
        try:
            found.extend(faults(case))
        except Exception as error:  # A crash is a fault of this case, and the others go on.
            found.append(repr(error))
        seconds = time.process_time() - started
        options = " ".join(sorted(case.options - {"outage", "seed"}))
        print(f"{number:4} {seconds:5.1f} s {case.channel.shape} {options}", flush=True)
        for fault in found:
            print(f"       FAULT {fault}", flush=True)
        if found:
            faulty += 1
    print(f"{faulty} of {cases} cases have a fault.")
    sys.exit(1 if faulty else 0)


if __name__ == "__main__":
    tyro.cli(main)
