"""How often the gate promotes a challenger of known quality, on simulated scores.

Each person has one to four recordings. A score is the class's shift plus normal noise, of which 60% is the person's.
The models' noise correlates at 0.7, and each has the best threshold. Half of a team's own people are positive. The
external source is shaped like PASCAL B. Usage: python benchmarks/gate.py [TRIALS]
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from pcgflow.evaluation.gate import Candidate, Rules, check_promotion
from pcgflow.evaluation.params import EvaluateParams, PromoteParams

PERSON_SHARE = 0.6
CORRELATION = 0.7
CUSTOM = [(20, 10), (60, 30), (200, 100)]
EXTERNAL = (165, 48)
"""People, and the positives among them."""


class Case(NamedTuple):
    champion: float
    challenger: float
    """True AUROCs."""
    is_successor: bool = False
    others: tuple[float, ...] = ()
    """Of the models or trials that were ranked beside the challenger."""


ON_OWN = {
    "worse by 0.05": Case(0.85, 0.80),
    "a successor, worse by 0.05": Case(0.85, 0.80, is_successor=True),
    "a successor, as good": Case(0.85, 0.85, is_successor=True),
    "no better, and the best of twenty such": Case(0.85, 0.85, others=(0.85,) * 19),
    "better by 0.10": Case(0.85, 0.95),
    "better by 0.10, beside 19 that are no better": Case(0.85, 0.95, others=(0.85,) * 19),
    "better by 0.10, and the best of twenty such": Case(0.85, 0.95, others=(0.95,) * 19),
}
ON_EXTERNAL = {
    "no better, and the best of twenty such": Case(0.95, 0.95, others=(0.95,) * 19),
    "better by 0.03, beside 19 weak ones": Case(0.95, 0.98, others=(0.7,) * 19),
    "better by 0.025, and the only model": Case(0.95, 0.975),
}


def candidates(aurocs: list[float], people: tuple[int, int], scope: str, rng: np.random.Generator) -> list[Candidate]:
    """Return the first of models with these true AUROCs, and the best of the others on the same people."""
    count, positives = people
    person = np.repeat(np.arange(count), rng.integers(1, 5, count))
    label = person < positives
    rows = pd.DataFrame({"id": np.arange(len(person)), "group": person, "label": label})
    rows = rows.assign(source=scope, scope=scope, unsure=False, threshold=0.5)

    def noise() -> np.ndarray:
        of_person, of_recording = rng.normal(size=count)[person], rng.normal(size=len(person))
        return np.sqrt(PERSON_SHARE) * of_person + np.sqrt(1 - PERSON_SHARE) * of_recording

    shared = noise()
    logits = [
        np.sqrt(2) * stats.norm.ppf(auroc) * (label - 0.5)
        + np.sqrt(CORRELATION) * shared
        + np.sqrt(1 - CORRELATION) * noise()
        for auroc in aurocs
    ]
    best = max(logits[1:], key=lambda logit: stats.rankdata(logit)[label].sum())  # It has the highest AUROC.
    return [
        Candidate(name, rows.assign(probability=special.expit(logit), predicted=logit > 0))
        for name, logit in (("champion", logits[0]), ("challenger", best))
    ]


def promoted_share(case: Case, people: tuple[int, int], scope: str, trials: int) -> str:
    """Return the share of trials in which the best of the ranked models is promoted."""
    rules = Rules(scope, PromoteParams(), EvaluateParams(), choices=1 + len(case.others))
    promoted = 0
    for trial in range(trials):
        rng = np.random.default_rng([people[0], trial])
        champion, challenger = candidates([case.champion, case.challenger, *case.others], people, scope, rng)
        promoted += check_promotion(challenger, champion, rules, case.is_successor).passed
    return f"{promoted / trials:.1%}"


def main(trials: int) -> None:
    for name, case in ON_EXTERNAL.items():
        print(f"| external: {name} | {promoted_share(case, EXTERNAL, 'unheard', trials)} |", flush=True)
    print(f"| own: challenger | {' | '.join(f'{count} people' for count, _ in CUSTOM)} |")
    for name, case in ON_OWN.items():
        print(
            f"| {name} | {' | '.join(promoted_share(case, people, 'own', trials) for people in CUSTOM)} |", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
