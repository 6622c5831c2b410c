"""The node's own messages, as a bag."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.messages.definitions import new_message, serialised
from creve_ros.messages.outgoing import TF, TOPICS, Placement, fill_transforms
from creve_ros.parameter_file import NODE_NAME
from creve_ros.pipeline.outputs import Output, Rewind
from creve_ros.pipeline.status import PipelineStatus
from creve_ros.recordings.bag_writer import BagWriter
from creve_ros.staging import staged


class ResultBag:
    """Each message is logged at its own stamp."""

    def __init__(self, writer: BagWriter) -> None:
        self._writer = writer
        self._messages = {topic: new_message(topic.message_type) for topic in (*TOPICS, TF)}
        self._first_stamp: int | None = None

    def add(self, output: Output) -> None:
        if isinstance(output, Rewind):
            return
        self._first_stamp = self._first_stamp or output.stamp
        for topic, blank in self._messages.items():
            if topic.output is type(output) and (message := topic.fill(blank, output, new_message)):
                name = topic.name.replace("~", f"/{NODE_NAME}")
                self._writer.write(name, topic.message_type, output.stamp, serialised(message))

    def finish(self, status: PipelineStatus) -> None:
        """The mountings are best known at the end, and are logged as of the start."""
        if self._first_stamp is not None and (placements := _fixed_placements(status)):
            message = fill_transforms(new_message(TF.message_type), self._first_stamp, placements, new_message)
            self._writer.flush()
            self._writer.write("/tf_static", TF.message_type, self._first_stamp, serialised(message))


@contextmanager
def result_bag(path: Path) -> Iterator[ResultBag]:
    """A new folder; or a single file, if the path ends in .mcap."""
    is_file = path.suffix == ".mcap"
    if path.suffix in (".bag", ".db3"):
        raise CreveError(f"--bag writes MCAP: name a new folder or an .mcap file, and not {path}")
    if path.exists() and not is_file:
        raise CreveError(f"{path} already exists: remove it, or choose another name")
    with staged(path) as new:
        with BagWriter(folder := new.with_name("bag") if is_file else new) as writer:
            yield ResultBag(writer)
        if is_file:
            next(folder.glob("*.mcap")).rename(new)


def _fixed_placements(status: PipelineStatus) -> list[Placement]:
    """One tree: the body, below it the IMU, and below that the radars."""
    body, imu = status.body, status.imu.frame
    links = [(body.frame, imu, body.pose.inverse()), *((imu, radar.frame, radar.mounting) for radar in status.radars)]
    return [
        (parent, child, pose.translation, pose.rotation) for parent, child, pose in links if pose and parent != child
    ]
