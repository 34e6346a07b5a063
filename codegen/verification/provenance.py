"""Whether the C in a folder came from a design, told from its text alone: no compiler runs.

The fingerprint in each file says which design it was generated from, and the checksum whether it
has been edited since. So the verdict rests neither on this machine nor on this version's wording.
"""

import re
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path

from swobs.codegen.c.checksum import is_unedited
from swobs.codegen.c.emit import emit
from swobs.codegen.c.names import Symbols, prefix_of
from swobs.codegen.c.saved import read_code, read_file
from swobs.codegen.host.compiler import definitions_in
from swobs.codegen.ir import Program
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.io.fingerprint import KEEP_THE_DESIGN, have_same_spec
from swobs.designer.spec.validation import spec_origin

_COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
_SHOWN_WORDS = 12


class UsersCode:
    """The C in a folder, beside what the design generates.

    Making one raises CheckError if the source and the header are of two designs.
    """

    def __init__(self, design: Design, program: Program, code: Path) -> None:
        self._program, self._generated = program, emit(program)
        self._is_designed_afresh = spec_origin(design.spec).path is not None
        source, header = self._source, self._header = read_code(code, self._generated.prefix)
        self._texts = ((header, self._generated.header), (source, self._generated.source))
        if source.fingerprint not in (None, header.fingerprint):
            raise CheckError(
                f"{source.path} is of the design {source.fingerprint}, but {header.path.name} "
                f"beside it is of {header.fingerprint or 'another'}. Generate the two again."
            )

    @property
    def is_edited(self) -> bool:
        """Whether it differs at all from what this version of swobs generates."""
        return any(file.text.rstrip() != text.rstrip() for file, text in self._texts)

    @property
    def notes(self) -> tuple[str, ...]:
        """What its text leaves open, though it has passed."""
        if self._header.fingerprint is None:
            return (
                f"{self._header.path} has no design fingerprint, as an earlier swobs wrote none, "
                "so the guarantee in it was not compared. Generate it again from the design file.",
            )
        if self.is_edited and all(is_unedited(file.text) for file, _ in self._texts):
            return (
                "The C is of this design and unedited, but this swobs would write it differently. "
                "Generate it again to bring it up to date.",
            )
        return ()

    def other_design(self) -> str | None:
        """Return the fault, if the header's fingerprint is not this design's."""
        found, expected = self._header.fingerprint, self._program.fingerprint
        if found is None or expected is None or found == expected:
            return None
        fault = f"The C in {self._header.path.parent} is of the design {found}, not {expected}"
        if have_same_spec(found, expected):
            return (
                f"{fault}: one is a redesign from the same spec. {KEEP_THE_DESIGN} If you mean to "
                "use the new gains, generate the C again."
            )
        return self.with_advice(
            f"{fault}, and their specs differ. Generate the C again, or give the design that it "
            "is of."
        )

    def with_advice(self, fault: str) -> str:
        """Add what to do instead, if the design was made just now and not read from its file."""
        if not self._is_designed_afresh:
            return fault
        return f"{fault}\nThis design was made just now, from the spec. {KEEP_THE_DESIGN}"

    def require_unedited(self) -> None:
        """Raise CheckError unless both files are as they were generated from this design."""
        if fault := self.other_design():
            raise CheckError(fault)
        for file, text in self._texts:
            if file.fingerprint is None:
                raise CheckError(
                    f"{file.path} has no design fingerprint, so its text cannot show which design "
                    "it is of: an earlier swobs generated it, or it was edited. Generate it again "
                    "from this design file, which keeps the gains. Until then, "
                    "`swobs verify DESIGN --code DIR` compares what it computes."
                )
            if not is_unedited(file.text):
                raise CheckError(
                    f"{file.path} was edited after it was generated. It first differs from this "
                    f"design's at line {_first_difference(file.text, text)}. Generate it again or, "
                    "if the edit is meant, test it with `swobs verify DESIGN --code DIR`."
                )

    def require_header(self, macros: Mapping[str, str]) -> None:
        """Raise CheckError unless the header says what was generated, in its macros and comments.

        Of a header from before there were fingerprints, only the macros of that time are asked for,
        and likewise of an unedited one from before there was `save`.
        """
        if fault := self.other_design():
            raise CheckError(fault)
        symbols, header = Symbols(self._program), self._header
        is_older = header.fingerprint is None and self._program.fingerprint is not None
        later = (
            {symbols.saved_bytes, symbols.refused}
            if is_older or is_unedited(header.text)
            else set()
        )
        optional = (
            later | {symbols.dt, symbols.fingerprint} if is_older else later
        ) - macros.keys()
        for name, expected in definitions_in(self._generated.header).items():
            if expected and name not in optional and macros.get(name) != expected:
                fault = f"defines {name} as {macros[name]}" if name in macros else f"has no {name}"
                raise CheckError(
                    f"The header {header.path.name} {fault}, where this design has {expected}. "
                    "If it was edited or is of another design, generate it again."
                )
        if not (is_older or is_unedited(header.text)):
            self._require_comments()

    def _require_comments(self) -> None:
        """Raise CheckError if one is changed or gone. Others may be added, and lines rebroken."""
        found = _comments(self._header.text)
        for words in _comments(self._generated.header)[:-1]:  # the last is the checksum
            if words not in found:
                start = max((_shared_start(words, other) for other in found), default=0)
                quoted = " ".join(words[max(start - _SHOWN_WORDS // 2, 0) :][:_SHOWN_WORDS])
                raise CheckError(
                    f"The guarantee or a contract in {self._header.path} was edited, where this "
                    f'design has "{quoted}". Generate it again, and put your own remarks in '
                    "comments of their own."
                )


def require_generated(design: Design, program: Program, code: Path) -> tuple[str, ...]:
    """Raise CheckError unless the folder holds this design's C, unedited. Return any notes."""
    try:
        found = UsersCode(design, program, code)
    except InputError:
        prefix = prefix_of(program.name)
        for header in sorted([*code.glob("src/*.h"), *code.glob("*.h")]):
            if header.stem != prefix and (other := read_file(header).fingerprint):
                raise CheckError(
                    f"{code} has no {prefix}.c, and its {header.name} is of the design {other}, "
                    f"not {program.fingerprint}. Generate the C of this design."
                ) from None
        raise
    found.require_unedited()
    return found.notes


def _first_difference(found: str, expected: str) -> int:
    lines = zip_longest(found.split("\n"), expected.split("\n"))
    return next(number for number, (one, other) in enumerate(lines, 1) if one != other)


def _comments(text: str) -> list[list[str]]:
    """Return the words of each comment, without the stars that start its lines."""
    return [re.sub(r"\n\s*\*", " ", comment).split() for comment in _COMMENT.findall(text)]


def _shared_start(words: list[str], other: list[str]) -> int:
    return next(i for i, (one, two) in enumerate(zip_longest(words, other)) if one != two)
