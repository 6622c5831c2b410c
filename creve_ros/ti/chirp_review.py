"""What in a chirp file would hang the firmware or harm ego-velocity, and what to set instead.

The limits are those in the source of the xWR64xx out-of-box demo of SDK 3.5, which is also the IWR6843AOP's.
"""

from collections.abc import Iterator

from creve_ros.ti.chirp import START_FROM_OURS, ChirpFile

_L3_BYTES = 786_432  # for the radar cube and the detection matrix
_ACCELERATOR_BYTES = 32_768  # for the detection matrix, which the hardware accelerator needs in one piece
_LOOP_COUNTS = (16, 32, 64, 128)  # that are advised. The chip takes at most 255
_LEAST_IDLE = 7.0  # microseconds between two chirps, as in TI's own files
_GREATEST_DUTY = 0.5  # share of the time in which the chip may transmit
_COARSE_STEP, _LOW_LIMIT, _AMPLE_LIMIT = 0.2, 2.0, 4.0  # m/s
_HIGH_THRESHOLD = 20.0  # dB
_NARROW_AZIMUTH, _NARROW_ELEVATION = 80.0, 40.0  # degrees, from edge to edge
_FEW_POINTS = 100  # a frame: an ordinary room can give more
_IDLE, _LOOPS = 2, 2  # their positions in profileCfg and in frameCfg


def why_it_would_hang(chirp: ChirpFile, uses_accelerator: bool = True) -> str:
    """With the fix. Empty if it fits. The xWR68xx demo has the same L3 memory, but detects on its DSP."""
    matrix = 2 * chirp.range_bins * chirp.doppler_bins
    cube = 4 * chirp.range_bins * chirp.loops * chirp.virtual_antennas
    needs = [(cube + matrix, _L3_BYTES, "radar cube and detection matrix")]
    needs += [(matrix, _ACCELERATOR_BYTES, "detection matrix")] if uses_accelerator else []
    for needed, available, purpose in needs:
        if needed > available:
            return (
                f"it needs {needed:,} bytes of memory for the {purpose}, and the chip has {available:,}: use fewer "
                "loops in frameCfg, or fewer samples in profileCfg"
            )
    for _, direction, _, window, guard, *_ in chirp.all_of("cfarCfg", 9) if uses_accelerator else ():
        bins, name = (chirp.doppler_bins, "Doppler") if direction else (chirp.range_bins, "range")
        if window == 2:
            return f"the chip cannot do a CFAR window of 2: in `cfarCfg -1 {direction:g}`, raise the fourth number"
        if 2 * (window + guard) >= bins:
            return (
                f"a CFAR window of {window:g} and a guard of {guard:g} do not fit its {bins} {name} bins: in `cfarCfg "
                f"-1 {direction:g}`, keep the sum of the fourth and fifth number below {bins // 2}, and the fourth "
                "above 2"
            )
    return ""


def warnings(chirp: ChirpFile) -> list[str]:
    """Each harmful setting with its fix."""
    return [*_file_warnings(chirp), *_doppler_warnings(chirp), *_detection_warnings(chirp), *_stream_warnings(chirp)]


def _file_warnings(chirp: ChirpFile) -> Iterator[str]:
    if problem := why_it_would_hang(chirp):
        yield f"this file would hang an IWR6843AOP, and is not sent to one, as {problem}"
    if foreign := chirp.foreign_commands:
        yield (
            f"the out-of-box demo does not know {', '.join(foreign[:3]):.100}: correct that, or if the file is for "
            f"other firmware such as TI's people tracking, {START_FROM_OURS}"
        )


def _doppler_warnings(chirp: ChirpFile) -> Iterator[str]:
    step, limit = chirp.doppler
    if limit < _LOW_LIMIT:
        problem = f"the Doppler limit of {limit:.2f} m/s is low, and faster points wrap and may get a wrong direction"
        yield f"{problem}: {_better_timing(chirp)}"
    if step > _COARSE_STEP:
        yield f"the Doppler step of {step:.2f} m/s is coarse: {_better_timing(chirp)}"
    if _drops_fast_points(chirp, chirp):
        yield f"cfarFovCfg drops fast points: set {_doppler_field_of_view(chirp)}"
    if any(row[1] for row in chirp.all_of("clutterRemoval", 2)):
        yield "clutter removal hides the static world at low speed: set `clutterRemoval -1 0`"
    if any(row[1] for row in chirp.all_of("extendedMaxVelocity", 2)):
        yield (
            "the AOP does not implement extendedMaxVelocity, and on other boards it changes the Doppler limit: "
            "set `extendedMaxVelocity -1 0`"
        )


def _detection_warnings(chirp: ChirpFile) -> Iterator[str]:
    cfar, views = chirp.all_of("cfarCfg", 9), chirp.all_of("aoaFovCfg", 5)
    if any(row[2] - row[1] < _NARROW_AZIMUTH or row[4] - row[3] < _NARROW_ELEVATION for row in views):
        yield "a narrow field of view leaves the sideways or vertical velocity unobserved: widen aoaFovCfg"
    if any(row[7] > _HIGH_THRESHOLD for row in cfar):
        yield f"a detection threshold above {_HIGH_THRESHOLD:g} dB leaves few points: lower it in cfarCfg"
    if any(row[1] == 0 and row[8] for row in cfar):
        yield "peak grouping in range leaves few points: set the last number of `cfarCfg -1 0` to 0"


def _stream_warnings(chirp: ChirpFile) -> Iterator[str]:
    points, _, _, *heat_maps, statistics = chirp.outputs
    _, _, _, frames, _, *trigger = chirp.all_of("frameCfg", 5)[-1]
    if any(heat_maps):
        yield "heat maps use up the serial port's time: turn them off in guiMonitor"
    if not points:
        yield "no points are sent: set the second number of guiMonitor to 1"
    if not statistics:
        yield "without statistics the stamps are less exact: set the last number of guiMonitor to 1"
    if frames:
        yield f"the radar stops after {frames:g} frames: set the fourth number of frameCfg to 0"
    if trigger and trigger[0] != 1:
        yield "the radar waits for a hardware trigger: set the sixth number of frameCfg to 1"
    if (most := chirp.point_limit) < _FEW_POINTS:
        yield f"the firmware halts if a frame has more than about {most} points: lengthen the period in frameCfg"


def _drops_fast_points(chirp: ChirpFile, timing: ChirpFile) -> bool:
    """Whether the first one's cfarFovCfg is too narrow for the second one's Doppler."""
    step, limit = timing.doppler
    return any(row[1] == 1 and min(-row[2], row[3]) < limit - step for row in chirp.all_of("cfarFovCfg", 4))


def _doppler_field_of_view(chirp: ChirpFile) -> str:
    edge = 1.02 * chirp.doppler.limit
    return f"`cfarFovCfg -1 1 {-edge:.2f} {edge:.2f}`"


def _better_timing(chirp: ChirpFile) -> str:
    """The lines that give a fine step and a fair limit. Only what fits the firmware's memory and time is advised."""
    (idle, ramp), limit = chirp.idle_and_ramp, chirp.doppler.limit
    idle_times = [round((idle + ramp) * limit / wanted - ramp) for wanted in (_AMPLE_LIMIT, 1.1 * _LOW_LIMIT)]
    for new_idle in (idle, *(time for time in idle_times if time >= _LEAST_IDLE)):
        for loops in _LOOP_COUNTS:
            new = chirp.changed("profileCfg", _IDLE, new_idle).changed("frameCfg", _LOOPS, loops)
            has_time = new.exposure <= _GREATEST_DUTY * new.period and new.point_limit >= _FEW_POINTS
            is_good = new.doppler.step <= _COARSE_STEP and new.doppler.limit >= _LOW_LIMIT
            if has_time and is_good and not why_it_would_hang(new):
                lines = [f"`{command}`" for command in new.commands if command not in chirp.commands]
                lines += [_doppler_field_of_view(new)] if _drops_fast_points(chirp, new) else []
                return f"set {' and '.join(lines)}"
    return f"no other timing fits the chip beside the rest of this file, so {START_FROM_OURS}"
