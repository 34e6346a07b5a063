"""Print C syntax trees as text that fits the page. No later step edits that text."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swobs.codegen.c import syntax as c

WIDTH = 100
INDENT = "    "

_COMPOUND = ("+", "-", "|", "&")
_CHAINS = ({"+", "-"}, {"&"}, {"|"}, {"&&"}, {"||"})
"""Operators that follow each other, from left to right, with no parentheses."""


class _Token(NamedTuple):
    """Text that is never broken, and how bad it is to start a line with it."""

    text: str
    penalty: int = 0


def function_text(function: c.Function) -> str:
    """Return a function's definition."""
    return "\n".join([signature_text(function), "{", *_block(function.body, INDENT), "}"])


def signature_text(function: c.Function, end: str = "") -> str:
    """Return a function's head, which with `end` = ";" is its prototype."""
    parameters = [_declarator(each.type, each.token) for each in function.parameters]
    return "\n".join(_listed(f"{function.result} {function.name}(", parameters, f"){end}"))


def table_text(table: c.Table) -> str:
    """Return a table's definition, after that of its rows if they are structs."""
    count, lines = len(table.groups[0].literals), comment_lines(table.doc)
    if table.row_type is None:
        rows = _listed("", [literal for (literal,) in table.groups[0].literals], ",", INDENT)
    else:
        lines.append("typedef struct {")
        for group in table.groups:
            lines += comment_lines(group.doc, INDENT)
            lines += [f"{INDENT}{table.type} {name};" for name in group.names]
        lines += [f"}} {table.row_type};", ""]
        rows = [line for index in range(count) for line in _table_row(table.groups, index)]
    opening = f"static const {table.row_type or table.type} {table.name}[{count}] SWOBS_FLASH = {{"
    return "\n".join([*lines, opening, *rows, "};"])


def row_text(fields: Sequence[str]) -> str:
    """Return the initialiser of one struct in an array."""
    return "\n".join(_listed("{", fields, "},", INDENT))


def comment_lines(text: str, indent: str = "") -> list[str]:
    """Return the lines of a comment that no text can end early. Line breaks in it are kept."""
    room = WIDTH - len(indent) - len("/*  */")
    lines = [
        part for line in text.strip().split("\n") for part in _filled(_escaped(line).rstrip(), room)
    ]
    if len(lines) == 1:
        return [f"{indent}/* {lines[0]} */"] if lines[0] else []
    rest = [f"{indent} * {line}".rstrip() for line in lines[1:]]
    return [f"{indent}/* {lines[0]}", *rest, f"{indent} */"]


def commented_lines(code: str, text: str, indent: str = "") -> list[str]:
    """Return one line of code with a comment beside it, or above it if there is no room."""
    remark = comment_lines(text, indent)
    beside = " ".join([indent + code, *(line.strip() for line in remark)])
    return [beside] if len(remark) < 2 and len(beside) <= WIDTH else [*remark, indent + code]


def _escaped(line: str) -> str:
    """Part the characters of `*/`, `/*`, `//` and trigraphs, and blank those that do not print."""
    printable = "".join(character if character.isprintable() else " " for character in line)
    return re.sub(r"\*(?=/)|/(?=[*/])|\?(?=\?)", r"\g<0> ", printable)


def _filled(line: str, room: int) -> list[str]:
    margin = " " * min(len(line) - len(line.lstrip()), room // 2)
    parts = textwrap.wrap(line, room, subsequent_indent=margin, break_on_hyphens=False)
    # A backslash at the end of a line would splice the next one to it.
    return [f"{part} ." if part.endswith("\\") else part for part in parts] or [""]


def _table_row(groups: Sequence[c.FieldGroup], index: int) -> Iterator[str]:
    opening = f"/* {index:{len(str(len(groups[0].literals) - 1))}} */ {{"
    for group in groups:
        yield from _listed(
            opening, group.literals[index], "}," if group is groups[-1] else ",", INDENT
        )
        opening = " " * len(opening)


def _block(body: c.Body, indent: str) -> Iterator[str]:
    for index, statement in enumerate(body):
        match statement:
            case c.Comment(text):
                if index and not isinstance(body[index - 1], c.Comment):
                    yield ""
                yield from comment_lines(text, indent)
            case c.Declare(name, None, length=length):
                yield f"{indent}{name.type} {name.token}[{length}];"
            case c.Declare(name, c.Expression() as value, constant):
                kind = name.type
                if constant:
                    kind = f"{kind}const" if kind.endswith("*") else f"const {kind}"
                yield from _assignment(_declarator(kind, name.token), "=", value, indent)
            case c.Assign(target, c.Binary(token=operator, operands=(left, right))) if (
                left == target and operator in _COMPOUND
            ):
                yield from _assignment(_inline(target), f"{operator}=", right, indent)
            case c.Assign(target, value):
                yield from _assignment(_inline(target), "=", value, indent)
            case c.Evaluate(value):
                yield from _wrapped(_enclosed("", _tokens(value), ";"), indent)
            case c.Return(value):
                yield from _wrapped(_enclosed("return ", _tokens(value), ";"), indent)
            case c.For(counter, count, inner):
                i = counter.token
                yield f"{indent}for ({counter.type} {i} = 0u; {i} < {count}u; ++{i}) {{"
                yield from _block(inner, indent + INDENT)
                yield f"{indent}}}"
            case c.If():
                yield from _branch(statement, "if", indent)


def _branch(branch: c.If, opening: str, indent: str) -> Iterator[str]:
    yield from _wrapped(_enclosed(f"{opening} (", _tokens(branch.condition), ") {"), indent, 2)
    yield from _block(branch.then, indent + INDENT)
    match branch.otherwise:
        case [c.If() as link] if link.otherwise:  # MISRA's rule 15.7: a chain ends with an else
            yield from _branch(link, "} else if", indent)
            return
        case [_, *_]:
            yield f"{indent}}} else {{"
            yield from _block(branch.otherwise, indent + INDENT)
    yield f"{indent}}}"


def _declarator(kind: str, name: str) -> str:
    return f"{kind}{name}" if kind.endswith("*") else f"{kind} {name}"


def _assignment(left: str, operator: str, value: c.Expression, indent: str) -> list[str]:
    first, *rest = _enclosed("", _tokens(value), ";")
    return _wrapped([_Token(f"{left} {operator}"), _Token(first.text, 2), *rest], indent)


def _inline(expression: c.Expression) -> str:
    return " ".join(token.text for token in _tokens(expression))


def _tokens(expression: c.Expression) -> list[_Token]:
    token, operands = expression.token, expression.operands
    match expression:
        case c.Member():
            return [_Token(f"{_inline(operands[0])}->{token}")]
        case c.Element():
            return _enclosed(f"{_inline(operands[0])}[", _tokens(operands[1]), "]", 4)
        case c.Call():
            inner = [_Token("")] * (len(operands) == 1)
            for argument in operands[1:-1]:
                inner += _enclosed("", _tokens(argument), ",")
            inner += _tokens(operands[-1]) if operands[1:] else []
            return _enclosed(f"{operands[0].token}(", inner, ")", 4)
        case c.Cast():
            return _enclosed(f"({expression.type})", _operand(operands[0]), "")
        case c.Unary():
            return _enclosed(token, _operand(operands[0], signed=False), "")
        case c.Conditional():
            condition, then, otherwise = map(_operand, operands)
            return [*condition, *_after("?", then, 0), *_after(":", otherwise, 0)]
        case c.Binary():
            left, right = (
                _tokens(each) if _binds(each, expression, first) else _operand(each)
                for each, first in zip(operands, (True, False), strict=True)
            )
            return [*left, *_after(token, right, 1 if token in ("+", "-", "|", "||") else 3)]
    return [_Token(token)]


def _binds(operand: c.Expression, outer: c.Binary, first: bool) -> bool:
    """Return whether an operand needs no parentheses, for the compiler and for a reader."""
    if not isinstance(operand, c.Binary):
        return False
    if operand.token == "*" and outer.token in ("+", "-"):
        return operand.type != c.WORD
    return first and any({operand.token, outer.token} <= chain for chain in _CHAINS)


def _operand(expression: c.Expression, signed: bool = True) -> list[_Token]:
    """Return an expression as one operand. Unless it may be `signed`, - -x stays clear of --x."""
    tokens = _tokens(expression)
    compound = isinstance(expression, c.Binary | c.Conditional)
    if compound or (not signed and tokens[0].text.startswith("-")):
        return _enclosed("(", tokens, ")", 4)
    return tokens


def _after(operator: str, tokens: list[_Token], penalty: int) -> list[_Token]:
    return [_Token(f"{operator} {tokens[0].text}", penalty), *tokens[1:]]


def _enclosed(opening: str, tokens: list[_Token], closing: str, penalty: int = 0) -> list[_Token]:
    """Return the tokens between two texts, with each break among them that much worse."""
    texts = [token.text for token in tokens]
    texts[0] = opening + texts[0]
    texts[-1] += closing
    return [_Token(text, each.penalty + penalty) for text, each in zip(texts, tokens, strict=True)]


def _wrapped(tokens: list[_Token], indent: str, depth: int = 1) -> list[str]:
    """Break a statement into lines, at the least bad places that are enough."""
    hanging = indent + INDENT * depth

    def pieces(part: list[_Token]) -> list[str]:
        text = " ".join(token.text for token in part)
        if len(hanging + text) <= WIDTH or len(part) == 1:
            return [text]
        least = min(token.penalty for token in part[1:])
        cuts = [0, *(i for i, token in enumerate(part) if i and token.penalty == least), len(part)]
        return [
            piece for i in range(len(cuts) - 1) for piece in pieces(part[cuts[i] : cuts[i + 1]])
        ]

    return _packed(pieces(tokens), indent, hanging)


def _listed(opening: str, items: Sequence[str], closing: str, indent: str = "") -> list[str]:
    """Lay out items with commas between them, aligned after `opening`."""
    pieces = [f"{item}," for item in items[:-1]] + [items[-1] + closing]
    pieces[0] = opening + pieces[0]
    return _packed(pieces, indent, indent + " " * min(len(opening), WIDTH // 2))


def _packed(pieces: Sequence[str], indent: str, hanging: str) -> list[str]:
    """Put as many pieces on each line as fit."""
    lines = [indent + pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + 1 + len(piece) <= WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(hanging + piece)
    return lines
