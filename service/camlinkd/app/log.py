"""The log: one JSON object a line on standard error, so that no text of a user or a camera can pose as an entry."""

import json
import logging
import time
from collections import OrderedDict

REPEAT_SECONDS = 60
_REMEMBERED = 4096
_STANDARD_FIELDS = {*logging.makeLogRecord({}).__dict__, "message", "color_message"}


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created)) + f".{int(record.msecs):03}Z"
        entry = {"time": moment, "level": record.levelname.lower(), "event": record.getMessage()}
        entry |= {
            key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS and value is not None
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


class Repeats(logging.Filter):
    """Lets the same entry through twice a minute, so that a fault and its recovery show, but a loose cable cannot
    flood the log. The next one to pass tells how many were left out."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: OrderedDict[tuple[object, ...], tuple[float, int]] = OrderedDict()

    def filter(self, record: logging.LogRecord) -> bool:
        key = (record.getMessage(), getattr(record, "camera", None), getattr(record, "reason", None))
        since, count = self._seen.pop(key, (record.created, 0))
        if record.created - since >= REPEAT_SECONDS:
            record.left_out = max(count - 2, 0) or None
            since, count = record.created, 0
        self._seen[key] = (since, count + 1)
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return count < 2


def start_logging(level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    handler.addFilter(Repeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("camlinkd").setLevel(level)
