"""What follows from a chirp file."""

import re
from itertools import product

import pytest

from creve_ros import CreveError
from creve_ros.ti.chirp import ChirpFile, our_chirp_file
from creve_ros.ti.chirp_review import warnings, why_it_would_hang
from support import recording


def changed(tmp_path, old, new):
    text = our_chirp_file().read_text()
    assert old in text
    (tmp_path / "radar.cfg").write_text(text.replace(old, new))
    return ChirpFile(tmp_path / "radar.cfg")


def test_the_doppler_step_is_the_one_in_a_real_capture():
    chirp = ChirpFile(recording("ti_uart") / "aop_points" / "radar.cfg")
    assert chirp.doppler == pytest.approx((0.123985, 0.99188), rel=2e-5)


def test_ours_has_no_harmful_setting_and_room_for_many_points(tmp_path):
    ours = ChirpFile(our_chirp_file())
    assert warnings(ours) == []
    assert (ours.exposure, ours.point_limit) == pytest.approx((0.0192, 239), rel=0.01)
    assert changed(tmp_path, "0 100 1 0", "0 33.3 1 0").point_limit < 60


def test_the_loops_are_rounded_up_to_a_power_of_two(tmp_path):
    assert changed(tmp_path, "0 2 64", "0 2 48").doppler == ChirpFile(our_chirp_file()).doppler


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("clutterRemoval -1 0", "clutterRemoval -1 1", "clutter removal"),
        ("extendedMaxVelocity -1 0", "extendedMaxVelocity -1 1", "extendedMaxVelocity"),
        ("-4.2 4.2", "-1 1", "drops fast points"),
        ("-70 70 -60 60", "-20 20 -60 60", "narrow field of view"),
        ("3 0 12 0", "3 0 25 0", "threshold"),
        ("3 0 12 0", "3 0 12 1", "peak grouping"),
        ("0 2 64", "0 2 32", "coarse: set `frameCfg 0 2 64 0 100 1 0`"),
        ("0 60 60 7", "0 60 360 7", "limit of 1.03 m/s is low"),
        ("calibData", "trackingCfg", "does not know trackingCfg"),
        ("-1 1 0 0 0 0 1", "-1 1 0 0 0 1 1", "heat maps"),
        ("-1 1 0 0 0 0 1", "-1 1 0 0 0 0 0", "statistics"),
        ("64 0 100 1", "64 50 100 1", "stops after 50 frames"),
        ("64 0 100 1", "64 0 100 2", "hardware trigger"),
        ("64 0 100 1", "64 0 40 1", "halts"),
    ],
)
def test_a_harmful_setting_is_named(tmp_path, old, new, said):
    assert said in warnings(changed(tmp_path, old, new))[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("frameCfg", "% frameCfg", "no frameCfg"),
        ("128 4000", "128 fast", "needs 11"),
        ("128 4000", "128 0", "positive"),
        ("Phase 0.0", "Phase 0." + "0" * 200, r"line \d+: .* is too long, with 2\d\d characters"),
        ("clutterRemoval -1", "clutterRemoval \N{EN DASH}1", "not ASCII"),
    ],
)
def test_an_unusable_file_is_refused(tmp_path, old, new, said):
    with pytest.raises(CreveError, match=said):
        warnings(changed(tmp_path, old, new))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("frameCfg 0 2 64 0 100 1 0", "advFrameCfg 2 0 0 1 0", "has subframes"),
        ("dfeDataOutputMode 1", "dfeDataOutputMode 3", "has subframes"),
        ("aoaFovCfg -1 -70 70 -60 60", "peakGrouping -1 1 0 1 1 127", "is for SDK 1 or 2"),
        ("guiMonitor -1 1 0 0 0 0 1", "trackingCfg 1 2 600 20 41 128 100", "people tracking, as it has trackingCfg"),
    ],
)
def test_a_file_of_another_kind_is_refused_as_that(tmp_path, old, new, said):
    with pytest.raises(CreveError, match=said):
        changed(tmp_path, old, new).require_supported()


@pytest.mark.parametrize(
    ("samples", "loops", "said"),
    [
        (128, 64, ""),
        (256, 32, ""),
        (128, 128, "needs 819,200 bytes"),
        (256, 64, "needs 819,200 bytes"),
        (128, 16, "do not fit its 16 Doppler bins"),
        (16, 64, "do not fit its 16 range bins"),
    ],
)
def test_what_would_hang_the_firmware_is_known(samples, loops, said):
    problem = why_it_would_hang(
        ChirpFile(our_chirp_file()).changed("profileCfg", 9, samples).changed("frameCfg", 2, loops)
    )
    assert said in problem if said else not problem


def test_the_accelerators_memory_only_limits_the_firmware_that_uses_it():
    one_chirp = ChirpFile(our_chirp_file()).changed("frameCfg", 1, 0).changed("profileCfg", 9, 512)
    assert "needs 65,536 bytes" in why_it_would_hang(one_chirp)
    assert not why_it_would_hang(one_chirp, uses_accelerator=False)


def test_following_the_advice_on_doppler_gives_a_file_that_fits_and_needs_no_more():
    ours, followed = ChirpFile(our_chirp_file()), 0
    for idle, samples, loops, period in product((7, 60, 360, 900), (64, 128, 256, 512), (16, 32), (50, 100)):
        chirp = ours.changed("profileCfg", 2, idle).changed("profileCfg", 9, samples)
        chirp = chirp.changed("frameCfg", 2, loops).changed("frameCfg", 4, period)
        advice = [text for text in warnings(chirp) if text.startswith("the Doppler")]
        if lines := re.findall("`(.*?)`", "".join(advice)):
            replaced = [line.split()[0] if "Fov" not in line else "cfarFovCfg -1 1" for line in lines]
            kept = [command for command in chirp.commands if not command.startswith(tuple(replaced))]
            assert warnings(ChirpFile(chirp.path, kept + lines)) == []
            followed += 1
        else:
            assert all("start from config/" in text for text in advice)
    assert followed > 20
