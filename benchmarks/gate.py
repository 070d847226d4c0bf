"""How often the gate promotes a challenger of known quality, on simulated scores.

Half of the people are positive, and each has one to four recordings.
A score is the class's shift plus normal noise, of which 60% is the person's.
The two models' noise correlates at 0.7, and each has the best threshold. Usage: python benchmarks/gate.py [TRIALS]
"""

import sys

import numpy as np
import pandas as pd
from scipy import special, stats

from pcgflow.evaluation.gate import Candidate, Rules, check_promotion
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.params import EvaluateParams, PromoteParams

RULES = Rules("own", PromoteParams(), EvaluateParams())
PEOPLE = (20, 60, 200)
PERSON_SHARE = 0.6
CORRELATION = 0.7
CASES = {
    # The champion's AUROC, the challenger's, whether it is a successor, and of how many it is the best.
    "worse by 0.05": (0.85, 0.80, False, 1),
    "worse by 0.05, and the best of four such on the same people": (0.85, 0.80, False, 4),
    "a successor, worse by 0.05": (0.85, 0.80, True, 1),
    "a successor, as good": (0.85, 0.85, True, 1),
    "better by 0.10": (0.85, 0.95, False, 1),
    "a successor, better by 0.10": (0.85, 0.95, True, 1),
}


def candidates(aurocs: list[float], people: int, rng: np.random.Generator) -> list[Candidate]:
    """Return models with these true AUROCs, and their predictions for the same people."""
    person = np.repeat(np.arange(people), rng.integers(1, 5, people))
    label = person < people // 2
    rows = pd.DataFrame({"id": np.arange(len(person)), "group": person, "label": label})
    rows = rows.assign(source="own", scope="own", unsure=False)

    def noise() -> np.ndarray:
        of_person, of_recording = rng.normal(size=people)[person], rng.normal(size=len(person))
        return np.sqrt(PERSON_SHARE) * of_person + np.sqrt(1 - PERSON_SHARE) * of_recording

    shared, models = noise(), []
    for number, auroc in enumerate(aurocs):
        shift = np.sqrt(2) * stats.norm.ppf(auroc)
        score = shift * (label - 0.5) + np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * noise()
        models.append(Candidate(str(number), rows.assign(probability=special.expit(score), predicted=score > 0)))
    return models


def promoted_share(case: tuple, people: int, trials: int) -> float:
    """Return the share of trials in which the challenger is promoted."""
    champion_auroc, challenger_auroc, is_successor, candidates = case
    promoted = 0
    for trial in range(trials):
        rng = np.random.default_rng([people, trial])
        champion, *others = candidates([champion_auroc] + [challenger_auroc] * candidates, people, rng)
        challenger = max(others, key=lambda model: score(model.predictions)["auroc"])
        promoted += check_promotion(challenger, champion, RULES, is_successor).passed
    return promoted / trials


def main(trials: int) -> None:
    print(f"| challenger | {' | '.join(f'{people} people' for people in PEOPLE)} |\n|---|---|---|---|")
    for name, case in CASES.items():
        shares = [f"{promoted_share(case, people, trials):.1%}" for people in PEOPLE]
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
