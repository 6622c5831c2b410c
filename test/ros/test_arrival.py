"""Arrival times from what each middleware tells. The infos are as rclpy gives them there."""

from creve_ros.ros.arrival import ArrivalClock

MS = 10**6
NOW = 1_700_000_000_000 * MS
SENT = [NOW - age * MS for age in (400, 300, 200, 100, 2)]


def times(infos):
    return ArrivalClock().times(infos, NOW - MS // 10, NOW)


def test_fast_dds_notes_the_arrival():
    assert times([{"source_timestamp": 5, "received_timestamp": sent} for sent in SENT]) == SENT


def test_on_humble_the_scan_that_woke_the_node_has_no_info_and_still_comes_first():
    found = times([{}, *({"source_timestamp": sent, "received_timestamp": sent} for sent in SENT[1:])])
    assert found == [SENT[1], *SENT[1:]]


def test_on_cyclone_the_time_of_sending_stands_in():
    for received in (0, NOW):
        assert times([{"source_timestamp": sent, "received_timestamp": received} for sent in SENT]) == SENT


def test_a_sender_on_another_clock_still_gives_the_spacing():
    found = times([{"source_timestamp": sent - 37_000 * MS, "received_timestamp": 0} for sent in SENT])
    assert found == [sent + 2 * MS for sent in SENT]
