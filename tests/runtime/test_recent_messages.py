import itertools

from soslab.runtime import recent_messages
from soslab.runtime.recent_messages import DECISION, RecentMessages

TIMES = itertools.count()


def note(recent, trace, count=1):
    for _ in range(count):
        recent.of(trace, 1).append((next(TIMES), DECISION, "", "", trace))


def test_a_kept_call_outlasts_the_ring_and_gains_its_later_messages():
    recent = RecentMessages("ue")
    recent.resize(8)
    note(recent, "a", 2)
    recent.keep(["a"])
    note(recent, "b")
    note(recent, "a")
    recent.keep([])
    note(recent, "c", 9)
    assert [len(recent.events([trace])) for trace in "abc"] == [3, 0, 9]


def test_the_call_that_was_asked_for_longest_ago_makes_room(monkeypatch):
    monkeypatch.setattr(recent_messages, "_ENTRIES_KEPT", 4)
    recent = RecentMessages("ue")
    recent.resize(2)
    for trace in "abc":
        note(recent, trace, 2)
        recent.keep(["a", trace])
    note(recent, "d", 9)
    assert [len(recent.events([trace])) for trace in "abc"] == [2, 0, 2]
