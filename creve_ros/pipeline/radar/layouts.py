"""Which fields of a cloud hold raw Doppler and signal strength."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from creve_ros.errors import CreveError


@dataclass(frozen=True)
class Layout:
    name: str
    doppler: str
    snr: str | None = None
    snr_scale: float = 1.0  # to dB
    is_one_scan_late: bool = False  # the driver only passes a frame on when the next one starts
    vector: tuple[str, ...] = ()  # in place of `doppler`: each point's relative velocity along x, y and perhaps z


# A single name proves little: `v` is Doppler for one driver and a class label for another. So layouts are told by
# the names that they have besides x, y and z, the more specific first. All are positive when receding.
_KNOWN = (
    ("h s v", Layout("Altos", "h")),
    ("v r rcs azimuth elevation", Layout("ARS548 (robotics-upo)", "v")),
    ("range_rate range_rate_std measurement_id", Layout("ARS548 (nebula)", "range_rate")),
    ("radial_speed power rcs snr", Layout("smartmicro", "radial_speed", "snr")),
    ("doppler adjusted_doppler snr", Layout("Zadar", "doppler", "snr")),
    ("doppler range power alpha beta", Layout("Oculii Eagle", "doppler", "power")),
    ("v_doppler_mps snr_db", Layout("rio", "v_doppler_mps", "snr_db")),
    ("vel snr", Layout("TI (xwr6843_ros2)", "vel", "snr", 0.1)),
)
_EXACT = (  # these names are too common to go by when there are others
    ("intensity velocity", Layout("TI (ti_mmwave_rospkg)", "velocity", "intensity", is_one_scan_late=True)),
    ("intensity velocity range", Layout("TI (ETH)", "velocity", "intensity", is_one_scan_late=True)),
    ("intensity velocity range bearing", Layout("TI (karljans)", "velocity", "intensity", is_one_scan_late=True)),
    ("doppler snr noise", Layout("TI (mav_sensors_ros)", "doppler", "snr", 0.1)),
)

# Every word of a name must be known, so that no compensated, class or uncertainty field can match.
_SPEED = "(v|vel|velocity|speed)"
_DOPPLER = re.compile(
    f"(raw|rel|relative)?({_SPEED}?(doppler|radial)|(doppler|radial){_SPEED}|rangerate|vr|vel|velocity)(raw)?(mps|ms)?"
)
_COMPONENT = re.compile(f"(raw|rel|relative)?{_SPEED}(rel)?([xyz])(raw|rel)?(mps|ms)?")
_RADIAL_WORDS = "doppler|dopp|radial|rad|rangerate|vr"
_SPEED_WORDS = "velocity|vel|speed|vrel|v"
_NEUTRAL_WORDS = "raw|relative|rel|uncompensated|measured|radar|sensor|target|detection|point|value|mps|ms|in|per"
_WORDS = f"{_RADIAL_WORDS}|{_SPEED_WORDS}|{_NEUTRAL_WORDS}"
_LONGEST_NAME = 80
_STRENGTHS = ("snr", "snr_db", "intensity", "power")


def recognise(names: Sequence[str], doppler_field: str) -> Layout:
    """The layout of a cloud with these field names. `doppler_field`, if set, decides."""
    spelling = {name.lower(): name for name in names}
    extra = set(spelling) - {"x", "y", "z"}
    matches = [layout for keys, layout in _KNOWN if extra >= set(keys.split())]
    matches += [layout for keys, layout in _EXACT if extra == set(keys.split())]
    layout = matches[0] if matches else Layout("other", "", next((key for key in _STRENGTHS if key in extra), None))
    listed = ", ".join(names) or "none"
    if doppler_field and doppler_field not in names:
        raise CreveError(f"radar.doppler_field is '{doppler_field}', but the cloud's fields are: {listed}. Name one")
    layout = replace(
        layout, doppler=doppler_field or spelling.get(layout.doppler, ""), snr=spelling.get(layout.snr or "")
    )
    if layout.doppler:
        return layout
    plain = {name: re.sub("[^a-z0-9]", "", name.lower()) for name in names}
    radial = [name for name, letters in plain.items() if _DOPPLER.fullmatch(letters)]
    components = {match[4]: name for name, letters in plain.items() if (match := _COMPONENT.fullmatch(letters))}
    if not radial and {"x", "y"} <= set(components):
        vector = tuple(components[axis] for axis in sorted(components))
        return replace(layout, doppler=", ".join(vector), vector=vector)
    described = {name: words for name in names if (words := _known_words(name))}
    radial = radial or [name for name, words in described.items() if words & set(_RADIAL_WORDS.split("|"))]
    speeds = [name for name, words in described.items() if words & {"velocity", "vel", "speed"}]
    plain_v = [spelling["v"]] if "v" in extra and "u" not in extra else []  # with u, it is a pixel's row
    return replace(layout, doppler=_only(radial or speeds or plain_v, listed))


def _known_words(name: str) -> set[str]:
    """The words of a name such as `RelativeRadialSpeed_m_s`, if all are known and it names a speed. Else none."""
    spaced = re.sub(r"[^a-z0-9]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:_LONGEST_NAME]).lower())
    for phrase, word in (("range rate", "rangerate"), ("v r", "vr"), ("m per s", "mps"), ("m s", "mps")):
        spaced = re.sub(rf"\b{phrase}\b", word, spaced)
    if not all(re.fullmatch(f"({_WORDS})+", part) for part in spaced.split()):
        return set()
    words = set(re.findall("|".join(sorted(_WORDS.split("|"), key=len, reverse=True)), spaced))
    is_a_speed = words & {"doppler", "dopp", "rangerate", "vr", *_SPEED_WORDS.split("|")}
    return words if is_a_speed else set()


def _only(found: Sequence[str], listed: str) -> str:
    if len(found) > 1:
        raise CreveError(f"the cloud's Doppler could be {' or '.join(found)}: set radar.doppler_field to the raw one")
    if not found:
        raise CreveError(
            f"the cloud has no Doppler field; its fields are: {listed}. If one of them is raw radial speed, set "
            "radar.doppler_field to it. Otherwise use a driver that sends Doppler, such as TI's own ti_mmwave_rospkg "
            "(mmwave_ti_ros) or nhma20/xwr6843_ros2"
        )
    return found[0]
