"""Which alerts are firing. Only a change goes out."""

from kalmanac.grid import moment
from kalmanac.records import Alert, AlertKind, identify
from kalmanac_models.state import Stateful

RECENT = 50

Entry = tuple[str, str, AlertKind, bool, int, str]  # Id, series, kind, firing, time, message.


class Alerts(Stateful):
    __slots__ = ("active", "log", "site", "unsent")

    def __init__(self, site: str) -> None:
        self.site = site
        self.active: dict[tuple[str, AlertKind, str], Entry] = {}
        self.log: list[Entry] = []
        self.unsent = 0

    def is_firing(self, series: str, kind: AlertKind, subject: str = "") -> bool:
        return (series, kind, subject) in self.active

    def set(
        self, series: str, kind: AlertKind, firing: bool, time: int, message: str, subject: str = ""
    ) -> None:
        """Fire or resolve an alert, unless it is so already. `subject` tells apart alerts of one kind."""
        key = (series, kind, subject)
        if firing == (key in self.active):
            return
        # The id before makes this one new, even if the alert changes twice at one time.
        before = next((entry[0] for entry in reversed(self.log) if entry[1:3] == key[:2]), "")
        entry = (identify("alert", self.site, *key, time, before), series, kind, firing, time, message)
        if firing:
            self.active[key] = entry
        else:
            del self.active[key]
        self.log.append(entry)
        self.unsent += 1

    def take(self) -> list[Alert]:
        """The changes since the last call."""
        if not self.unsent:
            return []
        changes = [self._record(entry) for entry in self.log[-self.unsent :]]
        self.log, self.unsent = self.log[-RECENT:], 0
        return changes

    def firing(self) -> list[Alert]:
        return [self._record(entry) for entry in self.active.values()]

    def recent(self) -> list[Alert]:
        """The latest changes, oldest first."""
        return [self._record(entry) for entry in self.log]

    def _record(self, entry: Entry) -> Alert:
        id_, series, kind, firing, time, message = entry
        return Alert(id_, self.site, series, kind, "firing" if firing else "resolved", moment(time), message)
