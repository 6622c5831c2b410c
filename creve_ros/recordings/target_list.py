"""A vendor's own message type that holds a list of targets, read by the definition that the bag has of it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from creve_ros.core.types import Array
from creve_ros.messages.incoming import nanoseconds
from creve_ros.pipeline.radar.cloud import require_few_points
from creve_ros.pipeline.records import ScanRecord
from creve_ros.recordings.formats.packing import decompress_message
from creve_ros.recordings.plain.columns import Column
from creve_ros.recordings.plain.points import PointColumns

_RADAR_WORDS = re.compile("radar|target|detection|doppler|radial|range_?rate", re.IGNORECASE)
_IDL_PART = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)
_DEEPEST = 2  # messages within a target, as in pose.position.x


class TargetList:
    """Each target is a row, and each of its numbers a column. Those are found by name, as a table's are."""

    def __init__(self, store: Typestore, message_type: str, ros1: bool, field: str, paths: list[str]) -> None:
        self.message_type, self._ros1 = message_type, ros1
        self._deserialise = store.deserialize_ros1 if ros1 else store.deserialize_cdr
        self._targets, self._paths = attrgetter(field), paths
        self._columns: PointColumns

    @classmethod
    def of(cls, message_type: str, definition: str, ros1: bool) -> "TargetList | None":
        """None unless it seems to be a radar's. Of several lists, that with the most numbers is taken."""
        if not _RADAR_WORDS.search(message_type + definition):
            return None
        try:
            store = _store_of(message_type, definition)
            lists = [(name, list(_numbers(store, element))) for name, element in _lists(store, message_type)]
        except Exception:  # rosbags raises errors of many kinds on a definition that it cannot use
            return None
        return cls(store, message_type, ros1, *max(lists, key=lambda each: len(each[1]))) if lists else None

    @property
    def remarks(self) -> list[str]:
        return self._columns.remarks

    def find_columns(self, first_messages: Iterable[bytes], names: Sequence[str], doppler_field: str) -> None:
        """Call it before `scan`. Raises a `CreveError` if the targets have no position, or no Doppler."""
        found = [Column(path.replace(".", "_"), "") for path in self._paths]
        self._columns = PointColumns(found, names, doppler_field)
        tables = [np.empty((0, len(self._columns.positions)))]
        for data in first_messages:
            with suppress(Exception):  # a damaged message is counted when it is read
                tables.append(self._table(self._message(data)))
        self._columns.find_angle_unit(np.vstack(tables))

    def scan(self, data: bytes, arrival: int, topic: str) -> ScanRecord:
        message = self._message(data)
        header, cloud = getattr(message, "header", None), self._columns.cloud(self._table(message))
        if hasattr(header, "stamp"):
            return ScanRecord(arrival, nanoseconds(message.header.stamp), cloud, message.header.frame_id, topic)
        return ScanRecord(arrival, 0, cloud, "", topic)

    def _message(self, data: bytes) -> Any:
        return self._deserialise(data if self._ros1 else decompress_message(data), self.message_type)

    def _table(self, message: Any) -> Array:
        require_few_points(len(targets := self._targets(message)))
        row = attrgetter(*(self._paths[position] for position in self._columns.positions))
        return np.array([row(target) for target in targets], float).reshape(-1, len(self._columns.positions))


def _store_of(message_type: str, definition: str) -> Typestore:
    """Of its own, as a bag's definitions of the standard types may differ from ours."""
    store, types = get_typestore(Stores.EMPTY), {}
    if parts := _IDL_PART.split(definition)[1:]:
        for part in parts:
            types.update(get_types_from_idl(part))
    else:
        types = get_types_from_msg(definition, message_type)
    store.register({name: fields for name, fields in types.items() if name not in store.types})
    return store


def _lists(store: Typestore, message_type: str) -> Iterator[tuple[str, str]]:
    """The name of each field that is a list of messages, and their type."""
    fields: Any = store.fielddefs[message_type][1]
    for name, (node, detail) in fields:
        if node in (Nodetype.SEQUENCE, Nodetype.ARRAY) and detail[0][0] is Nodetype.NAME:
            yield name, detail[0][1]


def _numbers(store: Typestore, message_type: str, depth: int = 0) -> Iterator[str]:
    """The dotted paths of its single numbers."""
    for name, (node, detail) in store.fielddefs[message_type][1]:
        if node is Nodetype.BASE and detail[0] != "string":
            yield name
        elif node is Nodetype.NAME and depth < _DEEPEST and name != "header":
            yield from (f"{name}.{path}" for path in _numbers(store, str(detail), depth + 1))
