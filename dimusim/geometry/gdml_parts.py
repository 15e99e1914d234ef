"""The files that a GDML file is made of.

They are found before Geant4 reads it, which would fetch remote ones.
"""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.parsers import expat

from dimusim.support.errors import InputError
from dimusim.support.files import require_file

_MOST_PARTS = 10_000


def local_parts(path: Path) -> tuple[Path, ...]:
    """The file, its entities and its modules. Raises InputError if one is remote, missing or no XML."""
    found: dict[Path, None] = {}

    def local(name: str, folder: Path, inside: tuple[Path, ...]) -> Path:
        if re.match(r"\s*([A-Za-z][\w+.-]+:|//|\\\\)", name):
            raise InputError(
                f"{inside[-1]}: it includes {name!r}, and nothing is fetched. Copy that beside it, and give "
                "its path."
            )
        if (part := (folder / name).resolve()) in inside or len(inside) > 50 or len(found) > _MOST_PARTS:
            raise InputError(
                f"{inside[-1]}: includes itself, or too many files, through {name!r}. Remove that."
            )
        return part

    def read(part: Path, parser: Any, inside: tuple[Path, ...]) -> None:
        require_file(part)
        if not part.is_file():
            raise InputError(f"{part}: is a pipe or a device. Name a plain file.")
        found[part], inside = None, (*inside, part)
        parser.SetBase(str(part.parent))

        def on_entity(context: str | None, base: str | None, name: str, _public: str | None) -> int:
            entity = local(unquote(name), Path(base or part.parent), inside)
            read(entity, parser.ExternalEntityParserCreate(context), inside)
            return 1

        def on_element(tag: str, attributes: dict[str, str]) -> None:
            # Geant4 looks for a module from its working directory, which is the first file's folder.
            if (
                tag == "file"
                and (module := local(attributes.get("name", ""), path.parent, inside)) not in found
            ):
                read(module, _new_parser(), inside)

        parser.ExternalEntityRefHandler, parser.StartElementHandler = on_entity, on_element
        try:
            with part.open("rb") as file:
                parser.ParseFile(file)
        except expat.ExpatError as error:
            raise InputError(f"{part}: is not valid XML: {error}. Mend it, or name a GDML file.") from None

    read(path, _new_parser(), ())
    return tuple(found)


def _new_parser() -> Any:
    parser = expat.ParserCreate()
    parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_ALWAYS)
    return parser
