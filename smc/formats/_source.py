"""A file that has been read, from which a chain or arrays can be taken."""

import inspect
import os
from dataclasses import replace
from typing import Any

from smc._core.model import Model, QueueingModel
from smc._registry import MODEL_CLASSES, class_of, kind_of
from smc.chains._base import Chain
from smc.chains._checks import checked_time
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.assemble import as_array, as_chain
from smc.formats._assembly.contents import Matrix, PathLike, naming
from smc.formats._assembly.description import rebuilt
from smc.formats._assembly.kinds import ARRAY_KINDS, CHAIN_KINDS
from smc.formats._assembly.parts import model_contents, parts_of
from smc.formats._assembly.workspace import require_usable, roles, selected
from smc.formats._names import READ_FORMATS, checked_format, checked_path
from smc.formats._recognise import Hints, read


class Source:
    """Reads `path` with the options of `load`. Those in `given` are arguments of the chain.

    `wanted` is the kind that will be taken, which may settle how text is read.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        wanted: str | None,
        format: str | None = None,
        variable: str | None = None,
        decimal: str | None = None,
        **given: Any,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InvalidOptionError(f"decimal must be '.' or ',', not {decimal!r}.")
        if not isinstance(variable, str | None):
            raise InvalidOptionError(
                f"variable must be a name, or names with commas, not {variable!r}."
            )
        self.path, self.variable = checked_path(path), variable
        hints = Hints(
            checked_format(format, READ_FORMATS),
            decimal,
            checked_time(given.get("time")),
            chain=wanted not in ARRAY_KINDS,
            finite=wanted in (None, "chain", "finite"),
            normalise=bool(given.get("normalise")),
            variable=variable,
        )
        self.contents = read(self.path, hints)
        if "description" in self.contents.facts:
            with naming(self.path):
                self.contents.whole = rebuilt(self.contents)
        self.given = {
            name: _block(value, decimal) if name.startswith("boundary") else value
            for name, value in given.items()
            if value is not None
        }

    @property
    def _is_whole_file(self) -> bool:
        """Whether `variable` leaves nothing out, as when it has chosen a workbook's sheet."""
        return self.variable is None or (
            self.contents.format == "xlsx" and "," not in self.variable
        )

    @property
    def tells_chain(self) -> bool:
        """Whether the file or the options say that the numbers are a chain, or another model."""
        if self.given or not self._is_whole_file:
            return bool(self.given)
        if "kind" in self.contents.facts:
            return self.contents.facts["kind"] in MODEL_CLASSES
        try:
            return (
                roles(selected(self.contents.arrays, None), None, self.contents.format).kind
                is not None
            )
        except InvalidFileError:
            return False

    @property
    def has_labels(self) -> bool:
        """Whether the file is one table, with labels on its rows and columns."""
        return [all(headings) for headings in self.contents.headings.values()] == [True]

    def arrays(self) -> dict[str, Matrix]:
        """The arrays as they are stored; a lone one has the name ""."""
        with naming(self.path):
            arrays = selected(self.contents.arrays, self.variable)
        is_lone = self.contents.facts.get("kind") in ("matrix", "blocks", "vector")
        return {"": next(iter(arrays.values()))} if is_lone and len(arrays) == 1 else arrays

    def take(self, kind: str | None) -> Any:
        """What `load` returns for `kind`."""
        contents, said = self.contents, self.contents.facts.get("kind")
        if contents.whole is not None and self.variable is None and kind not in ARRAY_KINDS:
            if kind is None and not self.given:
                return contents.whole
            with naming(self.path):
                chain = _chain_of(parts_of(contents.whole).model)
                if not self.given and kind in ("chain", kind_of(chain)):
                    return chain
                contents = model_contents(chain)
                if "description" in contents.facts:
                    return _changed(chain, kind, self.given)
        elif kind is None and said is not None and not self.tells_chain:
            arrays = self.arrays()
            return arrays.get("", arrays)
        with naming(self.path):
            arrays = selected(contents.arrays, self.variable)
            if kind in ARRAY_KINDS:
                if self.given:
                    raise InvalidOptionError(
                        f'{min(self.given)} belongs to a chain, and not to kind="{kind}".'
                    )
                return as_array(arrays, kind)
            if self.variable is None:
                require_usable(contents.unusable)
            headings = contents.headings
            if self.variable is not None:
                headings = {"": headings[self.variable]} if self.variable in headings else {}
            facts = contents.facts if self._is_whole_file else {}
            contents = replace(contents, arrays=arrays, facts=facts, headings=headings)
            return as_chain(contents, kind if kind in CHAIN_KINDS else None, self.given)


def _chain_of(model: Model | None) -> Chain:
    chain = model.chain if isinstance(model, QueueingModel) else model
    if not isinstance(chain, Chain):
        raise InvalidFileError(
            f"the file holds a {type(model).__name__}, and no chain. Make it part of a Queue."
        )
    return chain


def _changed(chain: Chain, kind: str | None, given: dict[str, Any]) -> Chain:
    """The chain with the arguments `given` in place of its own."""
    own = kind_of(chain)
    if kind not in (None, "chain", own):
        raise InvalidFileError(f'the file holds a chain of kind {own}, so kind="{kind}" is wrong.')
    if unknown := given.keys() - inspect.signature(class_of(own)).parameters.keys():
        raise InvalidOptionError(f"a chain of kind {own} has no {min(unknown)}. Leave it out.")
    return class_of(own)(**chain.arguments() | given)


def _block(source: Any, decimal: str | None) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    arrays = read(checked_path(source), Hints(decimal=decimal)).arrays
    if len(arrays) != 1:
        raise InvalidFileError(
            f"{os.fspath(source)}: a boundary file must hold one array, not {len(arrays)}."
        )
    return next(iter(arrays.values()))
