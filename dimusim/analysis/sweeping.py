"""Running a scenario on a grid over any of its keys."""

import hashlib
import itertools
import json
import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dimusim.inputs.forms import is_list, lower_case_keys
from dimusim.parallel import WORKER_TIMEOUT_S
from dimusim.parallel.workers import Workers, map_jobs
from dimusim.results.loading import load_result
from dimusim.results.result import Result
from dimusim.results.sweep import Sweep, label_of, write_sweep
from dimusim.scenario.overrides import list_changes, split_key
from dimusim.scenario.planning import Tables, gather_tables, require_coverage
from dimusim.scenario.scenario import Scenario, fresh_seed
from dimusim.scenario.source import ScenarioLike, Source, read_source
from dimusim.simulation import issue_warnings, solve
from dimusim.support import hdf5, limits
from dimusim.support.errors import InputError, located
from dimusim.support.files import PathLike, require_writable
from dimusim.support.fingerprint import code_fingerprint, source_fingerprint
from dimusim.support.progress import progress_bar
from dimusim.support.threads import single_threaded_blas


def run_points(points: Mapping[int, Scenario], workers: Workers) -> Generator[tuple[int, Result], None, None]:
    """The results by the points' indices, in the order in which they finish."""
    # A database is read here, since a worker may not see its file. Other tables a worker builds itself.
    jobs = ((point, gather_tables(point) if point.database else None) for point in points.values())
    indices = list(points)
    with closing(map_jobs(run_point, jobs, len(points), workers)) as finished:
        yield from ((indices[job], result) for job, result in finished)


def run_point(job: tuple[Scenario, Tables | None], threads: int | None) -> Result:
    point, tables = job
    with single_threaded_blas():  # the last bits then do not depend on a worker's cores
        result = solve(point.with_monte_carlo(threads=point.monte_carlo.threads or threads), tables)
    return replace(result, scenario=point.resolved())


class Journal:
    """Each point is named by a hash of its scenario, the files that it reads, and the code.

    So a changed sweep reuses just the points that it shares, and changed code reuses none.
    """

    def __init__(self, output: Path | None) -> None:
        self._folder = output and output.with_name(f"{output.name}.points")
        if self._folder and self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder}: is needed as a folder for finished points. Move that file.")
        self._file_hashes: dict[Path, str] = {}
        # A sweep with no seed of its own resumes with the one that it drew.
        self.seed = next((result.seed for path in self._files() if (result := _read(path))), fresh_seed())

    def find(self, point: Scenario) -> Result | None:
        result = _read(self._folder / self._name(point)) if self._folder else None
        return result and replace(result, scenario=point.resolved())

    def record(self, point: Scenario, result: Result) -> None:
        if self._folder:
            self._folder.mkdir(exist_ok=True)
            result.save(self._folder / self._name(point))

    def remove(self) -> None:
        for path in self._files() + self._files(".point-*.tmp"):
            path.unlink(missing_ok=True)
        if self._folder:
            with suppress(OSError):  # it holds files that are not ours
                self._folder.rmdir()

    def _files(self, pattern: str = "point-*.h5") -> list[Path]:
        return sorted(self._folder.glob(pattern)) if self._folder else []

    def _name(self, point: Scenario) -> str:
        resolved = point.resolved()
        del resolved["title"]
        resolved["monte_carlo"].pop("threads", None)  # neither changes a number
        # The resolved scenario holds the contents of every input file but the database.
        database = point.database and self._file_hash(point.database)
        code = source_fingerprint(), code_fingerprint(__name__)
        inputs = json.dumps([resolved, database, code], sort_keys=True)
        return f"point-{hashlib.sha256(inputs.encode()).hexdigest()[:24]}.h5"

    def _file_hash(self, path: Path) -> str:
        if path not in self._file_hashes:
            with path.open("rb") as file:
                self._file_hashes[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._file_hashes[path]


def _read(path: Path) -> Result | None:
    with suppress(InputError):  # a damaged point is run again
        return load_result(path) if path.exists() else None
    return None


_MOST_AXES = 20


def sweep(
    scenario: ScenarioLike,
    output: PathLike | None = None,
    *,
    axes: Mapping[str, Any] | None = None,
    scheduler: PathLike | None = None,
    workers: int | None = None,
    worker_timeout: float = WORKER_TIMEOUT_S,
    overrides: Mapping[str, Any] | None = None,
) -> Sweep:
    """Run a scenario for every combination of values on a grid. Every point is checked before any runs.

    Args:
        scenario: A path or a dict.
        output: An HDF5 file to write. Finished points are kept beside it, so an interrupted sweep resumes.
        axes: Lists of values by dotted key, as in {"layer.1.material": ["Be", "Al"]}. They add to the
            scenario's [sweep] table.
        scheduler: The address of a Dask scheduler, or its scheduler file, to run on its cluster.
        workers: The number of local processes; by default one for each core.
        worker_timeout: The seconds to wait for the scheduler file, or while the cluster has no workers.
        overrides: Changes to the scenario, by dotted key.

    Returns:
        The result of each point. All have the same seed.

    Raises:
        InputError: If a point is invalid, `output` cannot be written, or the cluster does not serve.
    """
    source = read_source(scenario, overrides)
    where = Workers.parse(workers, scheduler, worker_timeout)
    grid = sweep_axes(source, axes)
    path = None if output is None else require_writable(output, source.path)
    journal = Journal(path)
    points = plan_points(source, grid, journal.seed)
    if path is not None:
        require_writable(path, *{file for point in points for file in point.input_files})

    results = {index: result for index, point in enumerate(points) if (result := journal.find(point))}
    missing = {index: point for index, point in enumerate(points) if index not in results}
    with (
        progress_bar("Sweep", len(points), "point") as bar,
        closing(run_points(missing, where)) as runs,
    ):
        bar.update(len(results))
        for index, result in runs:
            journal.record(points[index], result)
            results[index] = result
            bar.update()

    labels = {name: [label_of(value) for value in values] for name, values in grid.items()}
    finished = Sweep(labels, tuple(results[index] for index in range(len(points))))
    if path is not None:
        with hdf5.writing(path, "sweep") as file:
            write_sweep(file, finished)
        journal.remove()
    issue_warnings(finished.warnings)
    return finished


def sweep_axes(source: Source, more: Mapping[str, Any] | None = None) -> dict[str, list[Any]]:
    """The values of each axis: those of the [sweep] table, and `more`, which may replace some."""
    table = source.table
    with source.named_in_errors(), located("sweep"):
        axes = dict(_flattened(lower_case_keys(table).get("sweep", {}))) | dict(_flattened(more or {}))
        if not axes:
            raise InputError('nothing is varied. Add [sweep] with "layer.1.material" = ["Be", "Al"].')
        size = math.prod(len(values) for values in axes.values())
        if size > limits.SWEEP_POINTS or len(axes) > _MOST_AXES:
            raise InputError(
                f"{size:,} points on {len(axes)} axes pass the limit of {limits.SWEEP_POINTS:,} on "
                f"{_MOST_AXES}. Use fewer values; a thickness scan counts as one point."
            )
        _require_distinct(axes, source)
    return axes


def _require_distinct(axes: Mapping[str, list[Any]], source: Source) -> None:
    """Refuse axes that would overwrite each other or an override, or that an override would overwrite."""
    changes = {
        key: [change for value in values for change in list_changes({key: value})]
        for key, values in axes.items()
    }
    for key, own in changes.items():
        source.require_room_for(own, f"the axis {key}")
        for other, theirs in changes.items():
            places = {change.place for change in theirs if other != key}
            if any(change.holds(place) for change in own for place in places):
                raise InputError(f"the axis {other} would overwrite the axis {key}. Keep one of them.")


def _flattened(table: object, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """TOML reads a dotted key without quotes as nested tables."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"{prefix[:-1] or 'it'} is {table!r}. Give each key a list of values, in square brackets."
        )
    for key, values in table.items():
        name = prefix + ".".join(split_key(str(key)))
        if not is_list(values):
            yield from _flattened(values, f"{name}.")
        elif not 0 < len(values) == len({label_of(value).lower() for value in values}):
            raise InputError(f"{name} is empty, or repeats a value. Give each value once.")
        else:
            yield name, list(values)


def plan_points(source: Source, axes: Mapping[str, list[Any]], spare_seed: int) -> list[Scenario]:
    """Every point, checked before any is run. All get the same seed."""
    points: list[Scenario] = []
    cells = 0
    for values in itertools.product(*axes.values()):
        with located(f"sweep point ({', '.join(map(label_of, values))})"):
            point = source.changed(dict(zip(axes, values, strict=True))).parse(spare_seed)
            require_coverage(point)
            if point.monte_carlo.events:
                raise InputError("monte_carlo.events: a sweep writes none. Use `dimusim run` for events.")
            if points and len(point.thickness_um) != len(points[0].thickness_um):
                raise InputError("its scan differs in length from the first. Give all scans as many points.")
        points.append(point)
        cells += point.result_cells
        if cells > limits.SWEEP_CELLS:
            raise InputError(
                f"sweep: its results would pass the limit of {limits.SWEEP_CELLS:,} numbers. "
                "Use fewer points, scan points or output.depth_bins."
            )
    return points
