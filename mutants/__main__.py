"""`python -m mutants [WORD]...` tries every DERMS, or those whose module or class has one of the words."""

import sys
from concurrent.futures import ProcessPoolExecutor

from mutants.trials import Trial, trials


def main(words: list[str]) -> int:
    chosen = [trial for trial in trials() if not words or any(word in trial.derms for word in words)]
    misjudged = set()
    with ProcessPoolExecutor() as pool:
        for trial, cause in zip(chosen, pool.map(Trial.misjudged, chosen), strict=True):
            if cause:
                misjudged.add(trial.derms)
                print(f"{trial.derms} {cause}", flush=True)
    for kind, verb, is_sound in (("wrong", "failed for their fault", False), ("sound", "passed", True)):
        names = {trial.derms for trial in chosen if (trial.words is None) == is_sound}
        print(f"{len(names - misjudged)} of {len(names)} {kind} DERMS {verb}.")
    return 1 if misjudged or not chosen else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
