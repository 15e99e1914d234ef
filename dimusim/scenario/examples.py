"""The shipped scenarios, and their events."""

import tomllib
from pathlib import Path
from typing import Any

from dimusim.support.errors import choose

_PACKAGE = Path(__file__).parents[1]


def _folder() -> Path:
    """A wheel carries them inside the package; a checkout keeps them beside it."""
    return _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent / "scenarios"


def example_texts() -> dict[str, str]:
    return {path.stem: path.read_text("utf-8") for path in sorted(_folder().glob("*.toml"))}


def example_text(name: str) -> str:
    texts = example_texts()
    return texts[choose(str(name).removesuffix(".toml").replace("aluminum", "aluminium"), texts, "example")]


def example(name: str) -> dict[str, Any]:
    """A shipped scenario, as a new dict to change and give to `run`.

    Args:
        name: Such as "aluminium". `dimusim example` lists them all.

    Raises:
        InputError: If no example has this name.
    """
    return tomllib.loads(example_text(name))


def example_events(name: str) -> Path:
    """The small file of events that goes with a shipped scenario, for `propagate`.

    Args:
        name: "collider", whose events also serve "detector", or "fixed-target".

    Returns:
        The file's path.

    Raises:
        InputError: If no events go with that name.
    """
    return example_file("collider" if name == "detector" else name, "events", ".hepmc3", ".lhe")


def example_file(name: str, what: str, *suffixes: str) -> Path:
    files = {path.stem: path for path in sorted(_folder().iterdir()) if path.suffix in suffixes}
    return files[choose(str(name).removesuffix(".toml"), files, f"example with {what}")]
