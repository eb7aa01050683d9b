"""One JSON object per line, on standard error."""

import json
import logging
from datetime import UTC, datetime

_CONTEXT = ("namespace", "policy", "target", "reason")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{key: getattr(record, key) for key in _CONTEXT if getattr(record, key, None)},
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def _is_of_use(record: logging.LogRecord) -> bool:
    """kopf can leave its watch suspended. Closing that as the process ends then fails, which harms nothing."""
    return "closing of asynchronous generator <async_generator object infinite_watch" not in record.getMessage()


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    # Libraries stay quiet even at debug: some of them print requests with their headers.
    logging.basicConfig(handlers=[handler], level=logging.ERROR if level == "error" else logging.WARNING, force=True)
    logging.getLogger("trimtab").setLevel(level.upper())
    logging.getLogger("asyncio").addFilter(_is_of_use)
    logging.captureWarnings(True)
