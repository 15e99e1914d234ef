"""An element's tables and amplitudes, built on demand and kept in the cache."""

import h5py

from dimusim.atom.species import ALPHA
from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import ElementTables, build_tables, with_ionization
from dimusim.database.groups import read_amplitudes, read_element, write_amplitudes, write_element
from dimusim.support.cache import Entry, entry_name
from dimusim.support.threads import single_threaded_blas


def cached_tables(collision: Collision, n_max: int, *, ionization: bool = True) -> ElementTables:
    """The tables from the cache, where they are first built and stored if they are missing.

    Their ionisation costs more than the rest, so it is added to an entry only once it is asked for.
    """

    def write(file: h5py.Group, tables: ElementTables) -> None:
        write_element(file, collision, tables)

    entry = Entry("tables", _name(collision, n_max), read_element, write)
    stored = entry.load()
    tables = stored or build_tables(collision, n_max)
    if ionization and tables.ionization is None:
        tables = with_ionization(collision, tables)
    if tables is not stored:
        entry.store(tables)
    return tables


def cached_amplitudes(collision: Collision, n_max: int) -> Amplitudes:
    """The collision's amplitudes, which only transport with interference needs."""
    entry = Entry("tables", f"{_name(collision, n_max)}-amplitudes", read_amplitudes, write_amplitudes)
    return entry.get(lambda: _built_amplitudes(collision, n_max))


def _built_amplitudes(collision: Collision, n_max: int) -> Amplitudes:
    with single_threaded_blas():
        return collision.amplitudes(n_max)


def _name(collision: Collision, n_max: int) -> str:
    inputs = [collision.describe(), n_max, ALPHA, collision.species.bohr_radius_cm]
    if collision.target_electrons:
        import xraylib

        inputs.append(xraylib.__version__)
    return entry_name(__name__, inputs)
