import platform
import re
import shutil
import subprocess
from importlib import metadata

import pytest

from creve_ros import process
from creve_ros.process import OFFLINE_FLOORS
from support import ROOT, creve


@pytest.mark.parametrize(("library", "old"), [("osqp", "0.6.7.post3"), ("osqp", "1.0.1"), ("rosbags", "0.10.11")])
def test_a_library_that_is_too_old_is_named_with_the_fix(library, old, monkeypatch, capsys):
    monkeypatch.setattr(metadata, "version", lambda name: old if name == library else "99")
    assert creve("replay", "any.bag") == 2
    assert f'{old} is too old: run `pip install "{library}>={OFFLINE_FLOORS[library]}"`' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("machine", "said"), [("x86_64", ".[standalone]"), ("aarch64", "Linux on aarch64, use the Dock")]
)
def test_without_ros_the_route_that_is_named_works_on_this_computer(machine, said, monkeypatch, capsys):
    monkeypatch.setattr(process, "find_spec", lambda name: None)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert creve("demo") == 2
    assert said in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_on_another_computer_make_installs_all_but_ros_and_the_demo_says_what_to_do():
    def make(*words):
        command = ["make", "COMPUTER=Linux on aarch64", *words]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    (extras,) = re.findall(r'--editable "\.\[(.*)\]"', make("--dry-run", "--always-make", "install").stdout)
    assert "standalone" not in extras
    demo = make("--assume-old=.venv/.installed", "demo")
    assert demo.returncode
    assert "use the Dockerfile" in demo.stdout
