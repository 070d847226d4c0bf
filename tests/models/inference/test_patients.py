import numpy as np
import pytest
from scipy.special import expit

from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.patients import combine_recordings, patient_probability

GONE = Assessment("gone", "murmur", "m", 0.5, error="no such file")


def row(path, probability, threshold=0.5, **fields):
    return Assessment(path, "murmur", "m", threshold, path, probability, **{"quality": 0.9} | fields)


def combine(rows):
    return combine_recordings("p", rows)


@pytest.mark.parametrize("mean_logit", [-1, -2, -4])
@pytest.mark.parametrize("shared", [0, 0.5, 0.9])
def test_more_sites_bring_no_more_false_alarms(mean_logit, shared):
    rng = np.random.default_rng(0)
    noise = np.sqrt(shared) * rng.normal(size=(2000, 1)) + np.sqrt(1 - shared) * rng.normal(size=(2000, 8))
    chances = expit(mean_logit + 1.3 * noise)
    alarms = [np.mean([patient_probability(own[:sites]) >= 0.5 for own in chances]) for sites in (1, 2, 4, 8)]
    assert max(alarms[1:]) <= alarms[0] + 0.01


def test_one_clear_site_is_enough_and_is_named():
    rows = [row("AV", 0.1), row("MV", 0.99, timing="systolic"), row("PV", 0.6, timing="diastolic"), row("TV", 0.2)]
    verdict = combine(rows)
    assert (verdict.label, verdict.loudest, verdict.timing, verdict.recordings) == ("murmur", "MV", "systolic", 4)


def test_one_doubtful_site_is_not_enough_and_most_sites_are():
    assert combine([row(str(i), chance) for i, chance in enumerate([0.7, 0.1, 0.2])]).label == "normal"
    assert combine([row(str(i), chance) for i, chance in enumerate([0.7, 0.6, 0.2])]).label == "murmur"
    assert combine([row("a", 0.3)]).probability == 0.3


def test_recordings_that_cannot_be_judged_neither_alarm_nor_clear():
    poor = row("poor", 0.99, refusal="too_noisy")
    assert combine([poor, row("a", 0.1), row("b", 0.1)]).label == "normal"
    verdict = combine([poor, GONE, row("a", 0.1)])
    assert (verdict.label, verdict.error) == ("unsure", "gone: no such file")
    assert verdict.note.startswith("1 of 2 recordings could not be judged; too noisy to judge: record again")
    assert "count in the probability, and not in the verdict" in combine([poor, row("a", 0.1), row("b", 0.1)]).note
    assert combine([GONE]).label is None


def test_no_threshold_moves_a_persons_probability():
    people = [combine([row("a", 0.4, limit, masking=0.6), row("b", 0.1, limit)]) for limit in (0.02, 0.5, 0.95)]
    assert [person.label for person in people] == ["murmur", "unsure", "normal"]
    assert {person.probability for person in people} == {0.25}


def test_middling_sound_clears_only_a_plainly_low_probability():
    def verdict(probability, quality):
        return combine([row(site, probability, quality=quality) for site in ("AV", "MV")])

    assert [verdict(*given).label for given in ((0.3, 0.7), (0.05, 0.55), (0.9, 0.55))] == [
        "normal",
        "normal",
        "murmur",
    ]
    assert (verdict(0.3, 0.55).label, verdict(0.3, 0.55).note[-12:]) == ("unsure", "record again")


def test_a_broken_file_does_not_count_and_a_copy_counts_once():
    assert combine([row("a", 0.1), GONE]).label == "normal"
    once, twice = (combine([row("a", 0.7), *[row("b", 0.1)] * copies]) for copies in (1, 2))
    assert (twice.label, twice.probability) == ("murmur", once.probability)
    assert "counts once" in twice.note
