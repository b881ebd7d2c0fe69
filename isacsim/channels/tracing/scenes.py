"""Finding a scene's files, without importing Sionna RT."""

import contextlib
import functools
import hashlib
import importlib.util
from pathlib import Path
from xml.etree import ElementTree

from isacsim.common.errors import InputError, IsacsimError
from isacsim.common.names import match_name, suggest
from isacsim.files.formats import version_of


def is_own_scene(scene: str) -> bool:
    """Whether `scene` is the path of a file, not the name of a built-in scene."""
    return scene.lower().endswith(".xml")


def built_in_scenes() -> dict[str, Path]:
    """The XML file of each scene that comes with Sionna RT, by name."""
    package = importlib.util.find_spec("sionna")
    folders = (package and package.submodule_search_locations) or ()
    scenes = {path.stem: path for folder in folders for path in sorted(Path(folder).glob("rt/scenes/*/*.xml"))}
    if not scenes:
        raise IsacsimError("Sionna RT is not installed. Install it with: pip install sionna")
    return scenes


def find_scene(scene: str) -> Path:
    """The absolute path of the XML file that `scene` stands for."""
    if is_own_scene(scene):
        path = Path(scene).expanduser().absolute()
        if not path.is_file():
            raise InputError(f"There is no scene file {path}. Check the path.")
        return path
    scenes = built_in_scenes()
    if name := match_name(scene, scenes):
        return scenes[name]
    raise InputError(
        f"scene: {scene!r} is neither a built-in scene nor a file ending in .xml; {suggest(scene, scenes)}"
    )


def digest_scene(path: Path) -> str:
    """A SHA-256 of the XML file followed by the meshes it names, which hold the geometry."""
    try:
        xml = path.read_bytes()
        digest = hashlib.sha256(xml)
        for mesh in ElementTree.fromstring(xml).iterfind(".//shape/string[@name='filename']"):
            # A name may also be a variable, or lie on a search path. Mitsuba reports those it cannot find.
            if (file := path.parent / mesh.get("value", "")).is_file():
                digest.update(file.read_bytes())
    except (OSError, ElementTree.ParseError) as error:
        raise InputError(f"Cannot read the scene {path}: {error}.") from None
    return digest.hexdigest()


def digest_whole_scene(path: Path) -> str:
    """Like `digest_scene`, but also of the XML files that it includes, and quick while no file has changed."""
    files = [path]
    for file in files:  # which grows by what each XML file names
        if is_own_scene(file.name):
            named = (path.parent / name for name in _file_names(file, version_of(file)))
            files += [each for each in named if not (is_own_scene(each.name) and each in files)]
    return _digest_files(tuple((file, version_of(file)) for file in files))


@functools.lru_cache(maxsize=64)
def _file_names(path: Path, version: tuple[int, ...]) -> list[str]:
    """The meshes and XML files that one XML file names. Sionna RT reports a file that cannot be read."""
    try:
        root = ElementTree.parse(path).getroot()
    except (OSError, ElementTree.ParseError):
        return []
    meshes = [mesh.get("value", "") for mesh in root.iterfind(".//shape/string[@name='filename']")]
    return meshes + [included.get("filename", "") for included in root.iter("include")]


@functools.lru_cache(maxsize=16)
def _digest_files(versions: tuple[tuple[Path, tuple[int, ...]], ...]) -> str:
    digest = hashlib.sha256()
    for file, _ in versions:
        with contextlib.suppress(OSError):  # as in `digest_scene`
            digest.update(file.read_bytes())
    return digest.hexdigest()
