"""Measurements as values, so that sections can share them and a pool can run each one once."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from tqdm import tqdm


class Job(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Hashable, ...]


@dataclass(frozen=True)
class Scope:
    trials: int
    data: Path  # the folder of recordings
    figures: Path  # the folder that the figures go in

    @property
    def runs(self) -> int:
        """How many moving simulations stand in for `trials` cold fixes."""
        return max(1, self.trials // 100)


Jobs: TypeAlias = Mapping[Any, Job]  # under whatever keys their section likes
Results: TypeAlias = Mapping[Any, Any]  # under the same keys


class Section(NamedTuple):
    """A block of the page: what to measure, and how to write it up."""

    jobs: Callable[[Scope], Jobs]
    write: Callable[[Results, Scope], str]
    needs_recordings: bool = False


def job(function: Callable[..., Any], *arguments: Hashable) -> Job:
    return Job(function, arguments)


def run_jobs(jobs: Iterable[Job], workers: int) -> dict[Job, Any]:
    pool = ProcessPoolExecutor(workers)
    try:
        futures = {
            pool.submit(each.function, *each.arguments): each for each in dict.fromkeys(jobs)
        }
        finished = tqdm(as_completed(futures), total=len(futures), unit="job", smoothing=0)
        return {futures[future]: future.result() for future in finished}
    finally:
        pool.shutdown(cancel_futures=True)
