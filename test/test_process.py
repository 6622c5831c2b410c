from importlib import metadata

import pytest

from creve_ros.process import OFFLINE_FLOORS
from support import creve


@pytest.mark.parametrize(("library", "old"), [("osqp", "0.6.7.post3"), ("osqp", "1.0.1"), ("rosbags", "0.10.11")])
def test_a_library_that_is_too_old_is_named_with_the_fix(library, old, monkeypatch, capsys):
    monkeypatch.setattr(metadata, "version", lambda name: old if name == library else "99")
    assert creve("replay", "any.bag") == 2
    assert f'{old} is too old: run `pip install "{library}>={OFFLINE_FLOORS[library]}"`' in capsys.readouterr().err
