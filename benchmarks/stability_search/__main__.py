"""Run the search for growth on the collection. The status is 1 after a false alarm, or a miss of a recorded find.

    python -m benchmarks.stability_search --jet jet_operator.mat --airfoil airfoil.mat

The search starts from a random vector, so a change to it may gain or lose an eigenvalue that it barely reaches.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.stability_search.operators import (
    BACKGROUNDS,
    file_trials,
    flow_trials,
    largest_growth_rate,
    planted_trials,
)
from benchmarks.stability_search.verdicts import RECORD, Verdict, fault, read_record, verdict_of, write_record

DRAWS = 36


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("only", nargs="*", metavar="NAME", help="only the trials whose names begin so")
    parser.add_argument("--draws", type=int, default=DRAWS, help="of each kind of planted eigenvalue")
    parser.add_argument("--jet", type=Path, metavar="FILE.mat", help="LinStab2D's jet, as in the speed benchmark")
    parser.add_argument("--airfoil", type=Path, metavar="FILE.mat", help="the airfoil of the speed benchmark")
    parser.add_argument("--store", type=Path, metavar="DIR", help="keep the base flows here")
    parser.add_argument("--against", type=Path, default=RECORD, metavar="FILE.csv", help="the record to compare with")
    parser.add_argument("--write", type=Path, metavar="FILE.csv", help="write this run's record")
    args = parser.parse_args()

    record, verdicts = read_record(args.against), dict[str, Verdict]()
    faults, totals = 0, Counter[str]()
    for name, (_, discount, _) in () if args.only else BACKGROUNDS.items():
        if (rate := largest_growth_rate(name)) >= discount:
            raise SystemExit(f"the background {name} has the growth rate {rate:.3g}, above its discount")
    with tempfile.TemporaryDirectory() as scratch:
        flows = flow_trials((args.store or Path(scratch)).absolute())
        for trial in (*planted_trials(args.draws), *flows, *file_trials(args.jet, args.airfoil)):
            if args.only and not trial.name.startswith(tuple(args.only)):
                continue
            verdict = verdicts[trial.name] = verdict_of(trial)
            recorded = record.get(trial.name)
            if why := fault(trial, verdict, recorded):
                print(f"{trial.name}: {why}\n  now      {verdict}\n  recorded {recorded}", flush=True)
                faults += 1
            totals["unstable"] += trial.is_unstable
            for when, each in (("now", verdict), ("recorded", recorded)):
                if each:
                    totals[f"found, {when}"] += each.said == "unstable"
                    totals[f"factorizations, {when}"] += each.factorizations
                    totals[f"solves, {when}"] += each.solves
    print(f"trials: {len(verdicts)}", *(f"{what}: {count}" for what, count in sorted(totals.items())), sep="\n")
    print(f"faults: {faults}")
    if args.write:
        write_record(args.write, verdicts)
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
