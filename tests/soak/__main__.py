"""Design random plants, and attack the compiled C of each. Fails if any claim is broken."""

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed

from soak.plants import SEEDS, family_of, kind_of, random_tables
from soak.summary import summarize
from soak.trial import run_trial


def seed_range(text):
    first, colon, end = text.partition(":")
    if not (seeds := range(int(first), int(end) if colon else int(first) + 1)) or seeds[0] < 0:
        raise ValueError(text)
    return seeds


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument(
        "--seeds", type=seed_range, default=SEEDS, help="FIRST:END, or one seed to see in full"
    )
    parser.add_argument("--jobs", type=int, default=0, help="processes; by default one per core")
    given = parser.parse_args(arguments)
    if len(given.seeds) == 1:
        return show_one(given.seeds[0])
    trials = []
    with ProcessPoolExecutor(given.jobs if given.jobs > 0 else os.cpu_count()) as pool:
        for done in as_completed(pool.submit(run_trial, seed) for seed in given.seeds):
            trials.append(done.result())
            if trials[-1].failures or len(trials) % 50 == 0:
                failed = sorted(trial.seed for trial in trials if trial.failures)
                print(f"{len(trials)} done. Failed: {failed or 'none'}", file=sys.stderr)
    print(summarize(sorted(trials, key=lambda trial: trial.seed)))
    return int(any(trial.failures for trial in trials))


def show_one(seed):
    print(f"Seed {seed}: {family_of(seed)}, {kind_of(seed)}. For swobs.make_spec(**tables):")
    print(json.dumps(random_tables(seed)), flush=True)
    trial = run_trial(seed)
    for finding in trial.findings:
        print(f"{finding.claim}: {finding.share:.6g} of the bound. {finding.how}")
    print(trial.crash or trial.refusal or ("FAILED" if trial.failures else "Every claim holds."))
    return int(bool(trial.failures))


if __name__ == "__main__":
    sys.exit(main())
