"""A Sum as C: one statement per entry, or a loop, with the Sum's own order and rounding.

Leaving out a factor of 1, and writing a + (-c) b as a - c b, changes no result but a NaN's sign.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from swobs.codegen.c.nodes import Fill, Store
from swobs.codegen.c.picks import row_of, varying
from swobs.codegen.c.scope import Scope
from swobs.codegen.c.symbols import Symbols
from swobs.codegen.c.text import real_literal
from swobs.codegen.ir import Pick, Sum, Term
from swobs.codegen.passes.loops import coefficients_of, is_factor, looped_rows


def stores_of(total: Sum, scope: Scope) -> Iterator[Store]:
    """Yield a pointer for each table that the Sum reads, then the entries of its target."""
    number_type = scope.symbols.program.number_type
    targets = scope.reals(total.target)
    products: list[list[str]] = [[] for _ in targets]
    for term in total.terms:
        pick, place = term.matrix, None
        if isinstance(pick, Pick) and pick in scope.rows:
            place = scope.rows[pick]
        elif isinstance(pick, Pick) and varying(pick).any():
            yield row_of([pick], scope)
            place = scope.rows.pop(pick)  # its index may change after this Sum
        for row, product in _products(term, place, scope):
            products[row].append(product)
    values = [_joined(row) if row else real_literal(0, number_type) for row in products]
    if looped := looped_rows(total):
        yield (loop := _loop(total, looped, scope))
        for index, entry in enumerate(looped):
            values[entry] = f"{loop.target}[{index}]"
    for target, value in zip(targets, values, strict=True):
        if value != target:
            yield Store(target, value)


def _products(term: Term, place: tuple[str, int] | None, scope: Scope) -> Iterator[tuple[int, str]]:
    """Yield each product with its row. A Pick's entries are at `place`: a pointer and a start."""
    sources: list[str | None] = [None] if term.source is None else [*scope.reals(term.source)]
    pointer, start = place or ("", 0)
    first, position = term.matrices[0], count(start)
    varies = (term.matrices != first).any(axis=0)
    for row, column in np.argwhere(term.used).tolist():
        source = sources[column]
        if varies[row, column]:
            yield row, _tabled_product(f"{pointer}[{next(position)}]", source, scope.symbols)
        else:
            yield row, _product(first[row, column], source, scope.symbols)


def _loop(total: Sum, rows: list[int], scope: Scope) -> Fill:
    """Return the loop that puts these entries of the Sum into an array."""
    real, name = scope.symbols.real, total.target.vector.name
    coefficients = coefficients_of(total)[rows]
    factors = is_factor(coefficients[0])
    doc = f"The coefficients of the loop for `{name}`, one row per entry."
    table = scope.tables.reals("rows", doc, [coefficients[:, factors]])
    index, position = scope.local("i", "size_t"), count()
    row = Store(scope.local("row", f"{real} *const"), f"{table}[{index}]")
    sources = [each for term in total.terms if term.source for each in scope.reals(term.source)]
    products = [
        _tabled_product(f"{row.target}[{next(position)}]", source, scope.symbols)
        if factor
        else _product(coefficient, source, scope.symbols)
        for coefficient, factor, source in zip(coefficients[0], factors, sources, strict=True)
        if coefficient
    ]
    return Fill(scope.local("sums", real), _joined(products), index, len(rows), row)


def _tabled_product(entry: str, source: str | None, symbols: Symbols) -> str:
    read = f"SWOBS_READ({symbols.real}, {entry})"
    return f"+ {read} * {source}" if source else f"+ {read}"


def _product(coefficient: float, source: str | None, symbols: Symbols) -> str:
    sign = "-" if coefficient < 0 else "+"
    if np.isinf(coefficient):
        return f"{sign} {symbols.prefix}_infinity()"
    size = real_literal(abs(coefficient), symbols.program.number_type)
    if source is None:
        return f"{sign} {size}"
    return f"{sign} {source}" if abs(coefficient) == 1 else f"{sign} {size} * {source}"


def _joined(products: list[str]) -> str:
    sign, rest = " ".join(products).split(" ", 1)
    return rest if sign == "+" else f"-{rest}"
