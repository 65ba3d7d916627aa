"""The user's own algorithms and fault models: loading them, shipping them, and their errors."""

import ast
import hashlib
import importlib
import importlib.util
import inspect
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from dapd_ray.support.errors import InputError, UserCodeError, suggestion

_PACKAGE = Path(__file__).resolve().parent.parent
_PLAIN = (bool, int, float, str, type(None))


@contextmanager
def running_user_code(what: str) -> Iterator[None]:
    """An error keeps its traceback, as text that can cross between processes, less our frames."""
    try:
        yield
    except UserCodeError:
        raise
    except Exception as error:
        trace = traceback.TracebackException.from_exception(error)
        theirs = [frame for frame in trace.stack if not _is_machinery(frame.filename)]
        trace.stack = traceback.StackSummary.from_list(theirs)
        raise UserCodeError(f"{what} failed:\n{''.join(trace.format()).rstrip()}") from error


def _is_machinery(file: str) -> bool:
    return file.startswith((str(_PACKAGE), "<frozen", importlib.__file__)) or file.endswith(
        "contextlib.py"
    )


def name_of(given: Any) -> str:
    """What a class or an instance is called in settings."""
    kind = given if isinstance(given, type) else type(given)
    return f"{kind.__module__}:{kind.__qualname__}"


def short_name(name: str) -> str:
    """A class's name without its file or module; a built-in name as it is."""
    return name.rpartition(":")[2].rpartition(".")[2]


def parameters_of(instance: Any) -> dict[str, Any]:
    """The plain values that it keeps under the names of its constructor's arguments."""
    names = [
        name for name in inspect.signature(type(instance)).parameters if hasattr(instance, name)
    ]
    values = {name: getattr(instance, name) for name in names}
    values |= {
        name: value.item() for name, value in values.items() if getattr(value, "ndim", 1) == 0
    }
    return {name: value for name, value in values.items() if isinstance(value, _PLAIN)}


def file_of(name: str) -> Path | None:
    """The file in FILE.py:Class. Any other name is of a module."""
    place = name.rpartition(":")[0]
    return Path(place).expanduser() if place.endswith(".py") else None


def anchored(name: str, folder: Path) -> str:
    """The name, with its file taken as relative to this folder."""
    file = file_of(name)
    return f"{folder / file}:{name.rpartition(':')[2]}" if file else name


@dataclass(frozen=True)
class Plugin:
    instance: Any
    # The user's own modules that it needs, by name, with the file of each. Not installed ones.
    files: dict[str, Path]
    digest: str

    @property
    def parameters(self) -> dict[str, Any]:
        return parameters_of(self.instance)

    def __reduce__(self) -> tuple[Any, ...]:
        """The code itself travels, so that workers need not have the files."""
        from ray import cloudpickle

        modules = [sys.modules[name] for name in self.files if name in sys.modules]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with running_user_code(f"sending {type(self.instance).__name__} to Ray"):
                return _unpacked, (cloudpickle.dumps(self.instance), self.digest)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _unpacked(instance: bytes, digest: str) -> Plugin:
    from ray import cloudpickle

    return Plugin(cloudpickle.loads(instance), {}, digest)


def load(name: str, given: Any, parameters: Mapping[str, Any], base: type) -> Plugin:
    """`given` is the class or the instance, if the user passed one rather than its name."""
    given = _find(name) if given is None else given
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, base):
        raise InputError(f"{name} must be a subclass of dapd_ray.{base.__name__}")
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        raise InputError(f"{name} must define {' and '.join(missing)}")
    if given is kind or parameters_of(given) != parameters:
        given = _built(name, kind, parameters)
    files = _own_modules(sys.modules.get(kind.__module__), {})
    digest = hashlib.sha256(b"".join(files[module].read_bytes() for module in files))
    return Plugin(given, files, digest.hexdigest()[:16])


def _find(name: str) -> Any:
    place, _, attribute = name.rpartition(":")
    module = _from_file(file) if (file := file_of(name)) else _imported(place)
    if not hasattr(module, attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{place} has no class '{attribute}'. {suggestion(attribute, classes)}")
    return getattr(module, attribute)


def _from_file(file: Path) -> ModuleType:
    try:
        source = file.read_bytes()
        file = file.resolve()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    # Named by its content, so that an edited file is never served from an earlier load.
    name = f"dapd_user_{hashlib.sha256(bytes(file) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            with _importing_from(file.parent), running_user_code(f"loading {file}"):
                exec(compile(source, str(file), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _imported(name: str) -> ModuleType:
    with _importing_from(Path.cwd()), running_user_code(f"importing {name}"):
        try:
            if all(part.isidentifier() for part in name.split(".")):
                return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
    raise InputError(f"there is no module '{name}'. A file is given as FILE.py:Class")


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _built(name: str, kind: type, parameters: Mapping[str, Any]) -> Any:
    from pydantic import PydanticUserError, TypeAdapter, ValidationError

    known = inspect.signature(kind).parameters
    values = dict(parameters)
    for key, value in parameters.items():
        if key not in known:
            advice = (
                suggestion(key, known)
                if known
                else "Its constructor takes none; is @dataclass missing?"
            )
            raise InputError(f"{name} has no parameter '{key}'. {advice}")
        try:
            with suppress(PydanticUserError):
                if known[key].annotation is not inspect.Parameter.empty:
                    values[key] = TypeAdapter(known[key].annotation).validate_python(value)
        except ValidationError as error:
            raise InputError(
                f"{name}: {key} cannot be {value!r}: {error.errors()[0]['msg']}"
            ) from None
    with running_user_code(f"making {name}"):
        return kind(**values)


def _own_modules(module: ModuleType | None, found: dict[str, Path]) -> dict[str, Path]:
    """The module and all that it imports, as far as they are the user's own files."""
    file = getattr(module, "__file__", None)
    if not (module and file and file.endswith(".py")) or module.__name__ in found:
        return found
    path = Path(file).resolve()
    installed: tuple[str | Path, ...] = (
        _PACKAGE,
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
    if not path.exists() or any(
        path.is_relative_to(Path(folder).resolve()) for folder in installed
    ):
        return found
    found[module.__name__] = path
    names = [module.__package__ or ""]
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                parent = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), module.__package__
                )
                names += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    for name in names:
        _own_modules(sys.modules.get(name), found)
    return found
