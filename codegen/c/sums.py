"""A Sum as C: one statement per entry, or a loop, with the Sum's own order and rounding.

Leaving out a factor of 1, and writing a + (-c) b as a - c b, changes no result but a NaN's sign.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from swobs.codegen.c.nodes import Fill, Store
from swobs.codegen.c.picks import row_of
from swobs.codegen.c.scope import Scope
from swobs.codegen.c.symbols import Symbols
from swobs.codegen.c.text import real_literal
from swobs.codegen.passes.loops import coefficients_of, is_factor, looped_rows
from swobs.codegen.program import Pick, Sum


def stores_of(total: Sum, scope: Scope) -> Iterator[Store]:
    """Yield a pointer for each table that the Sum reads, then the entries of its target."""
    number_type = scope.symbols.program.number_type
    targets = scope.reals(total.target)
    products: list[list[str]] = [[] for _ in targets]
    for term in total.terms:
        sources: list[str | None] = [None] if term.source is None else [*scope.reals(term.source)]
        if not targets or not sources:
            continue
        given = term.matrix.matrices if isinstance(term.matrix, Pick) else term.matrix
        matrices = np.asarray(given, number_type).reshape(-1, len(targets), len(sources))
        varies = (matrices != matrices[0]).any(axis=0)
        pointer, position = "", count()
        if isinstance(term.matrix, Pick) and varies.any():
            if term.matrix in scope.rows:
                pointer, start = scope.rows[term.matrix]
            else:
                yield row_of([term.matrix], scope)
                pointer, start = scope.rows.pop(term.matrix)
            position = count(start)
        for row, column in np.argwhere(matrices.any(axis=0)):
            source = sources[column]
            if varies[row, column]:
                read = f"SWOBS_READ({scope.symbols.real}, {pointer}[{next(position)}])"
                products[row].append(f"+ {read} * {source}" if source else f"+ {read}")
            else:
                products[row].append(_product(matrices[0, row, column], source, scope.symbols))
    values = [_joined(row) if row else real_literal(0, number_type) for row in products]
    if looped := looped_rows(total):
        yield (loop := _loop(total, looped, scope))
        for place, entry in enumerate(looped):
            values[entry] = f"{loop.target}[{place}]"
    for target, value in zip(targets, values, strict=True):
        if value != target:
            yield Store(target, value)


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
        f"+ SWOBS_READ({real}, {row.target}[{next(position)}]) * {source}"
        if factor
        else _product(coefficient, source, scope.symbols)
        for coefficient, factor, source in zip(coefficients[0], factors, sources, strict=True)
        if coefficient
    ]
    return Fill(scope.local("sums", real), _joined(products), index, len(rows), row)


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
