"""Writing an MCAP bag."""

from pathlib import Path
from typing import Any

from rosbags import rosbag2
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime

from creve_ros.errors import CreveError
from creve_ros.messages.definitions import typestore

_FOREVER = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_FOREVER,
    lifespan=_FOREVER,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_FOREVER,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """Use it in a `with` block. If that fails, the bag keeps what has been flushed, and has no index."""

    def __init__(self, folder: Path) -> None:
        if folder.exists():
            raise CreveError(f"{folder} already exists: remove it, or choose another name")
        self._writer: Any = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, *error: object) -> None:
        self._writer.__exit__(*error)

    def write(self, topic: str, message_type: str, time: int, data: bytes) -> None:
        if topic not in self._connections:
            qos = [_LATCHED] if topic.endswith("tf_static") else []
            self._connections[topic] = self._writer.add_connection(
                topic, message_type, typestore=typestore(), offered_qos_profiles=qos
            )
        self._writer.write(self._connections[topic], time, data)

    def flush(self) -> None:
        """Hand all messages so far to the operating system. rosbags would hold back up to a megabyte."""
        storage = self._writer.storage
        if storage.chunk.msgs:
            storage.close_chunk()
        storage.bio.flush()
