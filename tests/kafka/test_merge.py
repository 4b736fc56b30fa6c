import random

import pytest

from kalmanac.engine.order import AT_ONCE
from kalmanac.grid import DAY
from kalmanac.kafka import merge as module
from kalmanac.kafka.merge import OVERHEAD_BYTES, Entry, Merge

WEATHER, DEMAND = 0, 1  # Also their rank at one instant.


def merged(topics, starts=None, seed=0):
    """Merge topics of (site, time), fetched in pieces of random size and order. Gives (site, time, topic)."""
    chance = random.Random(seed)
    merge = Merge(starts or dict.fromkeys(topics, 0))
    for topic, lane in merge.lanes.items():
        lane.end = lane.due = len(topics[topic])
    while merge.behind:
        if wanted := merge.wanted():
            topic, start = chance.choice(list(wanted.items()))
            for offset, (site, time) in list(enumerate(topics[topic]))[start : start + chance.randint(1, 9)]:
                merge.add(topic, Entry(site, (time, topic), offset, 0, (site, time, topic)))
        while item := merge.pop():
            yield item


def of(site, items):
    return [item[1:] for item in items if item[0] == site]


@pytest.fixture(autouse=True)
def _short_lookahead(monkeypatch):
    monkeypatch.setattr(module, "LOOKAHEAD_BYTES", 40 * OVERHEAD_BYTES)


@pytest.mark.parametrize("seed", range(10))
def test_sorted_topics_come_out_sorted_however_they_are_fetched(seed):
    topics = {
        WEATHER: [(site, time) for time in range(-300, 200, 2) for site in "ab"],
        DEMAND: [(site, time) for time in range(300) for site in "abc"],
    }
    items = list(merged(topics, seed=seed))
    assert [item[1:] for item in items] == sorted((t, topic) for topic in topics for _, t in topics[topic])


@pytest.mark.parametrize("seed", range(10))
def test_sites_published_one_after_another_are_each_in_order(seed):
    topics = {
        WEATHER: [(site, time) for site in "abc" for time in range(0, 200, 2)],
        DEMAND: [(site, time) for site in "abc" for time in range(200)],
    }
    items = list(merged(topics, seed=seed))
    assert len(items) == 900
    for site in "abc":
        assert of(site, items) == sorted(of(site, items))


@pytest.mark.parametrize("seed", range(20))
def test_a_restart_from_any_earlier_offsets_goes_on_in_the_same_order(seed):
    chance = random.Random(seed)
    topics = {
        t: [("a", 10 * n + chance.randint(-90, 90) + t / 2) for n in range(80)] for t in (WEATHER, DEMAND)
    }
    whole = list(merged(topics, seed=seed))
    cut = chance.randrange(len(whole))
    applied = {topic: sum(item[2] == topic for item in whole[:cut]) for topic in topics}
    offsets = {topic: chance.randint(0, count) for topic, count in applied.items()}
    again = []
    for item in merged(topics, dict(offsets), seed + 1):
        offsets[item[2]] += 1
        if offsets[item[2]] > applied[item[2]]:
            again.append(item)
    assert again == whole[cut:]


def test_a_stamp_decades_ahead_does_not_hold_back_its_topic():
    weather = [("a", time) for time in range(100)]
    weather[10:10] = [("a", 10_000 * DAY)] * 2
    items = of("a", merged({WEATHER: weather, DEMAND: [("a", time) for time in range(100)]}))
    sane = [item for item in items if item[0] < DAY]
    assert sane == sorted(sane)
    assert len(items) == 202


def test_an_idle_topic_is_not_waited_for():
    assert len(list(merged({WEATHER: [], DEMAND: [("a", 1)]}))) == 1


def test_a_record_waits_until_it_is_due_and_holds_back_the_offset():
    merge = Merge({DEMAND: 5})
    merge.add(DEMAND, Entry("a", (9, DEMAND), 5, 0, "later"))
    merge.add(DEMAND, Entry("b", AT_ONCE, 7, 0, "sooner"))
    lane = merge.lanes[DEMAND]
    assert (merge.pop(), lane.done, lane.lag) == (None, 5, 2)
    lane.due = 6
    assert (merge.pop(), merge.pop(), lane.done, lane.lag) == ("later", None, 7, 1)
