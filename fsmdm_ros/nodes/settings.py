"""Parameters that several nodes share. Imports no ROS, so `--help` and checks work without it."""

from dataclasses import dataclass

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import check_ids
from fsmdm_ros.core.limits import MAX_TAGS
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.core.records import SINGLE_TAG


@dataclass(frozen=True)
class TagSettings(Settings):
    tags: tuple[str, ...] = parameter(
        (), "ids of the tags (unset: one tag, with no prefix on its topics)"
    )

    def check(self) -> None:
        if len(self.tags) > MAX_TAGS:
            raise InputError(f"tags lists {len(self.tags)} ids: give at most {MAX_TAGS}")
        check_ids(self.tags, "tag")

    @property
    def ids(self) -> tuple[str, ...]:
        return self.tags or (SINGLE_TAG,)


@dataclass(frozen=True)
class FrameSettings(Settings):
    frame: str = parameter("map", "the frame of the anchors' positions, and so of the poses")

    def check(self) -> None:
        if not self.frame or self.frame.startswith("/"):
            raise InputError(f"frame is {self.frame!r}: give a name with no leading slash")
