import pandas as pd

from pcgflow.common.hashing import name_hash
from pcgflow.evaluation.model_predictions import split_held_out
from pcgflow.models.inference.seen import FoldPrediction, Seen
from support.tables import people

ROWS = people("own", 0, 4, splits=["test"]).assign(label=False)


def fair(rows, seen):
    new, from_folds = split_held_out(rows, seen)
    found = pd.concat([new.assign(probability=0.1), from_folds])
    return dict(zip(found["id"], found["probability"], strict=True))


def test_a_heard_person_counts_only_with_the_answer_kept_from_the_folds():
    kept = {name_hash(ROWS["audio_digest"][0]): FoldPrediction(0.7, True, False)}
    seen = Seen(Seen.of(ROWS[:1], ROWS[:0]).trained, out_of_fold=kept)
    # The second recording is new, but of a person whom the model knows.
    assert fair(ROWS, seen) == {ROWS["id"][0]: 0.7} | dict.fromkeys(ROWS["id"][2:], 0.1)


def test_a_renamed_person_is_known_by_any_of_their_audio():
    renamed = ROWS.assign(group="new-" + ROWS["group"])
    assert list(fair(renamed, Seen.of(ROWS[:1], ROWS[:0]))) == list(ROWS["id"][2:])


def test_who_set_the_threshold_may_rank_a_model_but_not_test_it():
    seen = Seen.of(ROWS[:0], ROWS[:2])
    assert len(fair(ROWS, seen)) == 6
    assert len(fair(ROWS.assign(split="val"), seen)) == 8
