"""What follows from a chirp file."""

import pytest

from creve_ros import CreveError
from creve_ros.ti.chirp import ChirpFile, our_chirp_file
from support import recording


def changed(tmp_path, old, new):
    text = our_chirp_file().read_text()
    assert old in text
    (tmp_path / "radar.cfg").write_text(text.replace(old, new))
    return ChirpFile(tmp_path / "radar.cfg")


def test_the_doppler_step_is_the_one_in_a_real_capture():
    chirp = ChirpFile(recording("ti_uart") / "aop_points" / "radar.cfg")
    assert (chirp.doppler_step, chirp.doppler_limit) == pytest.approx((0.123985, 0.99188), rel=2e-5)


def test_ours_has_no_harmful_setting_and_room_for_many_points(tmp_path):
    ours = ChirpFile(our_chirp_file())
    assert ours.warnings() == []
    assert (ours.exposure, ours.point_limit) == pytest.approx((0.0192, 239), rel=0.01)
    assert changed(tmp_path, "0 100 1 0", "0 33.3 1 0").point_limit < 60


def test_the_loops_are_rounded_up_to_a_power_of_two(tmp_path):
    assert changed(tmp_path, "0 2 64", "0 2 48").doppler_step == ChirpFile(our_chirp_file()).doppler_step


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("clutterRemoval -1 0", "clutterRemoval -1 1", "clutter removal"),
        ("extendedMaxVelocity -1 0", "extendedMaxVelocity -1 1", "extendedMaxVelocity"),
        ("-4.2 4.2", "-1 1", "drops fast points"),
        ("-70 70 -60 60", "-20 20 -60 60", "narrow field of view"),
        ("3 0 12 0", "3 0 25 0", "threshold"),
        ("3 0 12 0", "3 0 12 1", "peak grouping"),
        ("0 2 64", "0 2 16", "coarse"),
        ("-1 1 0 0 0 0 1", "-1 1 0 0 0 1 1", "heat maps"),
        ("-1 1 0 0 0 0 1", "-1 1 0 0 0 0 0", "statistics"),
        ("64 0 100 1", "64 50 100 1", "stops after 50 frames"),
        ("64 0 100 1", "64 0 100 2", "hardware trigger"),
        ("64 0 100 1", "64 0 40 1", "halts"),
    ],
)
def test_a_harmful_setting_is_named(tmp_path, old, new, said):
    assert said in changed(tmp_path, old, new).warnings()[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("frameCfg", "% frameCfg", "no frameCfg"),
        ("128 4000", "128 fast", "needs 11"),
        ("128 4000", "128 0", "positive"),
    ],
)
def test_an_unusable_file_is_refused(tmp_path, old, new, said):
    with pytest.raises(CreveError, match=said):
        changed(tmp_path, old, new).warnings()
