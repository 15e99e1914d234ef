"""What a run returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dimusim.atom.species import find_species
from dimusim.results import agreement, exports, result_file, summary
from dimusim.results.convergence import ConvergedYields
from dimusim.results.events import require_no_events
from dimusim.results.keys import line_key
from dimusim.results.optimum import Optimum
from dimusim.results.yields import MonteCarloYields, Yields
from dimusim.support import display, hdf5
from dimusim.support.arrays import Floats
from dimusim.support.errors import optional_import
from dimusim.support.files import PathLike, require_writable
from dimusim.transport.channels import Channels


class XRayLine(NamedTuple):
    key: str
    upper: int
    lower: int
    energy_kev: float  # in the atom's rest frame


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The yields of a scenario, per initial atom. It holds no file open."""

    scenario: dict[str, Any]
    """With every default filled in. `dimusim.run(result.scenario)` repeats the run, unless it was merged."""
    thickness_um: Floats
    """Of the scanned layer, one for each scan point; without a scan, of the whole stack."""
    depth_um: Floats
    """The edges of the depth bins, along the beam from the first face."""
    exact: Yields
    monte_carlo: MonteCarloYields | None
    """None when the scenario has no atoms."""
    converged: ConvergedYields
    seeds: tuple[int, ...]
    """More than one after a merge."""
    spectrum_error: float
    """An upper estimate of the error of `exact` from integrating over the spectrum."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    code_version: str
    optimum: Optimum | None = None
    """The comparison that chose this foil, in a result from `optimize`."""

    @property
    def title(self) -> str:
        return self.scenario["title"]

    @property
    def n_max(self) -> int:
        return self.scenario["physics"]["n_max"]

    @property
    def seed(self) -> int:
        return self.seeds[0]

    @property
    def solvers_agree(self) -> bool | None:
        """Whether the Monte Carlo is within its statistics of the master equation; None if it did not run."""
        if self.monte_carlo is None:
            return None
        return agreement.compare(self.exact, self.monte_carlo, self.n_max).agrees

    @property
    def xray_lines(self) -> list[XRayLine]:
        """Every line between two shells. `exact[line.key]` is its photons per initial atom."""
        energy_kev = find_species(self.scenario["beam"]["atom"]).line_energy_kev
        return [XRayLine(line_key(a, b), a, b, energy_kev(a, b)) for a, b in Channels(self.n_max).lines]

    def summary(self, keys: Sequence[str] | None = None, rows: int | None = 10) -> str:
        """The text that `dimusim run` prints, with at most `rows` of the scan; None gives all."""
        return display.as_text(summary.blocks(self, keys, rows))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file that `dimusim.load` reads. Per-atom events are not held, and so not written."""
        with hdf5.writing(require_no_events(require_writable(path), self.seeds), "result") as file:
            result_file.write_result(file, self)

    def to_csv(self, path: PathLike | None = None, keys: Sequence[str] | None = None) -> str:
        """One row for each scan point. The text is returned, and written to `path` if there is one."""
        return exports.to_csv(exports.columns(self, keys), path)

    def to_json(self, path: PathLike | None = None, keys: Sequence[str] | None = None) -> str:
        return exports.to_json(exports.document(self, keys), path)

    def to_pandas(self, keys: Sequence[str] | None = None) -> Any:
        """A DataFrame with the columns of `to_csv`, indexed by thickness."""
        return optional_import("pandas").DataFrame(exports.columns(self, keys)).set_index("thickness_um")

    def to_xarray(self, keys: Sequence[str] | None = None) -> Any:
        """A Dataset with the columns of `to_csv`, and the population of every state."""
        return exports.to_xarray(self, keys)

    @property
    def _thickest(self) -> int:
        """The scan point that summaries and depth profiles describe."""
        return int(self.thickness_um.argmax())

    def _photons_by_line(self) -> dict[XRayLine, float]:
        return {line: self.exact[line.key][self._thickest] for line in self.xray_lines}

    def __repr__(self) -> str:
        return f"<Result {self.title!r}: {summary.headline(self)}>"

    def _repr_html_(self) -> str:
        return display.as_html(summary.blocks(self, None, 10))
