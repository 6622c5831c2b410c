"""The chirp file, the EKF's settings and the docs."""

import re
import subprocess
import sys

import pytest
import yaml

from creve_ros import Config
from creve_ros.build import VERSION
from creve_ros.parameter_file import read_parameters
from creve_ros.process import OFFLINE_FLOORS
from support import ROOT

INSTALLERS = (".ci/installs", "Dockerfile", ".github/workflows/colcon.yml")


def test_the_chirp_file_does_what_its_header_says():
    text = (ROOT / "config" / "iwr6843aop_ego_velocity.cfg").read_text()
    stated = [float(value) for value in re.findall(r"^% .*\): ([\d.]+)$", text, re.MULTILINE)]
    commands = {words[0]: [*map(float, words[1:])] for words in map(str.split, text.splitlines()) if words[0] != "%"}
    _, start_ghz, idle, adc_start, ramp, _, _, slope, _, samples, ksps, *_ = commands["profileCfg"]  # us, MHz/us
    first, last, loops, _, period_ms, *_ = commands["frameCfg"]
    light, transmitters, sampling = 299_792_458, last - first + 1, samples / ksps * 1e3
    wavelength = light / (start_ghz * 1e9 + slope * 1e6 * (adc_start + sampling / 2))
    loop_time = transmitters * (idle + ramp) * 1e-6
    limit, range_step = wavelength / (4 * loop_time), light / (2 * slope * 1e6 * sampling)

    assert stated == pytest.approx(
        [1000 / period_ms, 2 * limit / loops, limit, range_step, 0.8 * samples * range_step], rel=0.005
    )
    assert commands["clutterRemoval"] == [-1, 0]
    assert transmitters == 3  # elevation needs all
    assert adc_start + sampling < ramp
    assert start_ghz + slope * ramp / 1e3 < 64
    assert loops * loop_time < 0.5 * period_ms / 1e3  # duty cycle
    assert samples * loops * transmitters * 4 * 4 < 768 * 1024  # four receivers, four bytes a sample, in the chip's L3
    assert commands["cfarFovCfg"][3] >= limit
    delay = Config.from_parameters(read_parameters(ROOT / "config" / "iwr6843aop.yaml")).radar.delay
    assert period_ms / 1e3 + loops * loop_time / 2 < delay < period_ms / 1e3 + 0.03


@pytest.mark.parametrize("name", ["ekf.yaml", "ekf_wheeled.yaml"])
def test_the_ekf_takes_the_linear_twist_once_with_our_imu_and_lagged_data(name):
    (section,) = yaml.safe_load((ROOT / "config" / name).read_text()).values()
    ekf = section["ros__parameters"]
    twist, imu = ({k for k, on in enumerate(ekf[name]) if on} for name in ("twist0_config", "imu0_config"))
    assert (ekf["twist0"], ekf["imu0"]) == ("creve/twist_body", "creve/imu")
    assert [len(ekf[name]) for name in ("twist0_config", "imu0_config")] == [15, 15]
    assert {6, 7} <= twist <= {6, 7, 8}
    assert {5, 11} <= imu <= {3, 4, 5, 9, 10, 11}
    assert ekf["two_d_mode"] == ("wheeled" in name)
    assert ekf["smooth_lagged_data"]
    assert ekf["history_length"] >= 0.5


def test_every_place_names_the_same_version_and_floors():
    texts = {name: (ROOT / name).read_text() for name in ("setup.py", "package.xml", "README.md", *INSTALLERS)}
    assert f"<version>{VERSION}<" in texts["package.xml"]
    for library, floor in OFFLINE_FLOORS.items():
        for name in ("setup.py", "README.md", *INSTALLERS):
            assert re.findall(rf"{library}[>=]=([\d.]+)", texts[name]) == [floor], name


def test_the_parameter_reference_is_up_to_date():
    generated = subprocess.run([sys.executable, ROOT / "docs" / "parameters.py"], capture_output=True, text=True).stdout
    assert (ROOT / "docs" / "parameters.md").read_text() == generated, "run `make docs`"


def test_the_example_of_the_estimator_prints_what_it_says(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text(), re.DOTALL)
    exec(example, {})
    assert capsys.readouterr().out.strip() == example.rpartition("# ")[2].strip()


def test_the_readmes_example_runs(bag, tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "sim").symlink_to(bag)
    monkeypatch.chdir(tmp_path)
    exec(example, names := {})
    assert len(example.splitlines()) == 3
    assert names["result"].velocity.shape == (79, 3)


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target for page in pages for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
