"""Finding and reading model files."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from hemabayes.errors import LimitError, ModelError, suggest
from hemabayes.files import PathLike
from hemabayes.model.building import build_model
from hemabayes.model.model import Model
from hemabayes.model.trees import tree_named
from hemabayes.text import read_text

MAX_BYTES = 256_000
MAX_DEPTH = 10
MAX_ENTRIES = 20_000

ModelLike = Model | PathLike | Mapping[str, Any]


def named_models() -> dict[str, Path]:
    """The model files that ship with the package, by name."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return dict(sorted((path.stem, path) for path in folder.glob("*.yaml")))


def load_model(name_or_path: ModelLike) -> Model:
    """Load a named model, a YAML model file, a mapping in the same layout, or a tree such as "Gr+Mono|T"."""
    if isinstance(name_or_path, Model):
        return name_or_path
    if isinstance(name_or_path, Mapping) and not hasattr(name_or_path, "dims"):
        return build_model(name_or_path, "model")
    if not isinstance(name_or_path, str | os.PathLike):
        raise ModelError(
            f"A {type(name_or_path).__name__} is not a model. Give a model, its name or the path of its file, "
            "and check the order of the arguments."
        )
    path, named = Path(name_or_path), named_models()
    if not os.path.isfile(path):
        if (
            isinstance(name_or_path, str)
            and {"+", "|"} & set(name_or_path)
            and path.suffix.lower() not in (".yaml", ".yml")
        ):
            return tree_named(name_or_path)
        if str(name_or_path) not in named:
            raise ModelError(f"{name_or_path} is neither a file nor a named model. {suggest(name_or_path, named)}")
        path = named[str(name_or_path)]
    return build_model(_parse(read_text(path, max_bytes=MAX_BYTES), str(path)), str(path), path.stem)


def _parse(text: str, source: str) -> Any:
    """YAML with every scalar left as text, since YAML reads 1e-6 as text and the name NO as false."""
    # Text pasted from a web page brings no-break spaces and code fences. Only indenting by tabs is ambiguous.
    text = re.sub(r"(?m)^```\w*$", "", re.sub("[\u00a0\u2007\u202f]", " ", text))
    text = "\n".join(_without_inner_tabs(line.rstrip()) for line in text.split("\n"))
    try:
        depth = entries = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            entries += isinstance(event, yaml.NodeEvent)
            _check_depth(depth, source, event)
            _check_entries(entries, source)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = source if mark is None else f"{source}, line {mark.line + 1}"
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise ModelError(
            f"{where}: this is not valid YAML ({problem}). Indent with spaces, put a space after each colon, "
            "and close every bracket."
        ) from None
    if root is None:
        raise ModelError(f"{source} is empty. Start from a copy of a named model: hemabayes models multipotent.")
    return _plain(root, source, 0, count(1))


def _without_inner_tabs(line: str) -> str:
    content = line.lstrip()
    return line[: len(line) - len(content)] + content.replace("\t", " ")


def _check_entries(entries: int, source: str) -> None:
    if entries > MAX_ENTRIES:
        raise LimitError(f"{source} holds more than {MAX_ENTRIES:,} entries, which is the limit. Use a smaller model.")


def _check_depth(depth: int, source: str, place: Any) -> None:
    if depth > MAX_DEPTH:
        raise LimitError(
            f"{source}, line {place.start_mark.line + 1}: entries are nested more than {MAX_DEPTH} deep. "
            "List every compartment directly under compartments."
        )


def _plain(node: yaml.Node, source: str, depth: int, seen: Iterator[int]) -> Any:
    # Aliases can repeat or contain themselves, so the limits are checked again as they unfold.
    _check_depth(depth, source, node)
    _check_entries(next(seen), source)
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, source, depth + 1, seen) for item in node.value]
    entries: dict[str, Any] = {}
    for key, value in node.value:
        where = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise ModelError(f"{where}: a key is not plain text. Put it in quotes.")
        if key.value in entries:
            raise ModelError(f"{where}: {key.value} is given twice. Keep one.")
        if getattr(node, "flow_style", False) and value.value == "" and key.value.isdigit():
            raise ModelError(f"{where}: ',{key.value}' looks like a decimal comma. Write numbers with a point.")
        entries[key.value] = _plain(value, source, depth + 1, seen)
    return entries
