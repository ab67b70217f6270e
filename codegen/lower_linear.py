"""Tells the runtime whether a model is linear, and gives it the Jacobians.

Linearity depends on the parameters: a cubic spring of stiffness zero is none. So the degree of each
formula in the state is generated as a formula in the parameters. It may be too high, where terms
cancel in a way that is not seen here, but it is never too low.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce

import sympy as sp

from fpgen.runtime.module.manifest import NO_POLYNOMIAL, JacobianInfo
from fpgen.symbolic.algebra import derivative
from fpgen.symbolic.flat_sides import flat_sides
from fpgen.symbolic.marks import feature_marks

from .plan import Function, Plan
from .printer import IfLess, Larger, Magnitude, is_printable

_OF_ZERO = sp.Integer(-100 * NO_POLYNOMIAL)  # so that it outweighs the other factors of a product
_OF_TIME = sp.Rational(1, 1024)  # added for a factor that changes with time
_NONE = sp.Integer(NO_POLYNOMIAL)
_TINY = sp.Float(1e-300)
_MOST_EXPANDED = 24  # operations, in a polynomial that is multiplied out to see what cancels


def lower_linear(
    plan: Plan,
    state: Mapping[sp.Symbol, str],
    variables: Sequence[sp.Symbol],
    fields: Mapping[str, Sequence[sp.Expr]],
    gains: Sequence[sp.Expr],
    margins: Sequence[sp.Expr],
) -> None:
    """`fields` are the "drift" and the "outputs". `variables` are the extended state."""
    entries = [x for product in plan.products for x in product.entries]
    columns = [*variables, *entries]
    degree = _Degree(columns, plan.values)
    each = [flat_sides(margin, columns, plan.values) for margin in margins]
    sides = [side for own in each for side in own.sides]
    of_sides = _largest(_if_less(0, own.sign, degree.highest(own.sides), _NONE) for own in each)
    degrees = [degree.highest(x) for x in (fields["drift"], gains, fields["outputs"])]
    purpose = "In the state: of the drift, the noises' gains, the outputs and the barriers."
    plan.fields.append(Function("degrees", purpose, {}, [*degrees, of_sides]))
    plan.manifest = replace(
        plan.manifest,
        sides=[barrier for barrier, own in enumerate(each) for _ in own.sides],
        products=[(x.name, list(variables).index(x.vector[0])) for x in plan.products],
    )
    flat = {}
    if sides and not (of_sides.is_Number and of_sides > 1):
        plan.fields.append(Function("sides", "The margins of flat barriers.", state, sides))
        flat["sides"] = sides
    for name, formulas in {**fields, **flat}.items():
        _lower_jacobian(plan, name, formulas, state, columns)
    marks = feature_marks(fields["drift"], columns)
    if marks := [x for x in marks if is_printable(x)]:
        purpose = "Zero at a kink, a jump or a pulse of a force."
        plan.fields.append(Function("force_marks", purpose, state, marks))


def _lower_jacobian(
    plan: Plan,
    name: str,
    formulas: Sequence[sp.Expr],
    state: Mapping[sp.Symbol, str],
    variables: Sequence[sp.Symbol],
) -> None:
    """Entries that are numbers go into the manifest, since a structure has a great many."""
    places = {x: column for column, x in enumerate(variables)}
    terms: dict[tuple[int, int], list[sp.Expr]] = {}
    for row, formula in enumerate(formulas):
        for term in sp.Add.make_args(formula):
            factor, core = term.as_coeff_Mul()
            for x in term.free_symbols & places.keys():
                slope = factor if core == x else derivative(term, x)
                terms.setdefault((row, places[x]), []).append(slope)
    slopes = [(place, sp.Add(*terms[place])) for place in sorted(terms)]
    numbers, others = sp.sift(slopes, lambda entry: bool(entry[1].is_Number), binary=True)
    if not all(is_printable(slope) for _, slope in others):
        return  # the runtime takes differences
    if others:
        purpose = f"The entries of the Jacobian of the {name} that are not numbers."
        plan.fields.append(Function(f"{name}_jacobian", purpose, state, [x for _, x in others]))
    info = JacobianInfo(
        name=name,
        shape=[len(formulas), len(variables)],
        places=[row * len(variables) + column for (row, column), _ in (*numbers, *others)],
        numbers=[float(x) for _, x in numbers],
    )
    plan.manifest = replace(plan.manifest, jacobians=[*plan.manifest.jacobians, info])


class _Degree:
    """That of a polynomial in the `variables`; `NO_POLYNOMIAL` or more for any other function."""

    def __init__(self, variables: Collection[sp.Symbol], constants: Collection[sp.Symbol]) -> None:
        self._variables, self._constants = {*variables}, {*constants}
        self._of = cache(self._found)

    def highest(self, formulas: Iterable[sp.Expr]) -> sp.Expr:
        return _largest(self._of(self._expanded(sp.sympify(x))) for x in formulas)

    def _expanded(self, formula: sp.Expr) -> sp.Expr:
        if len(formula.args) > _MOST_EXPANDED or sp.count_ops(formula) > _MOST_EXPANDED:
            return formula
        low = all(x.exp in (-1, 2, 3) for x in formula.atoms(sp.Pow))
        own = formula.free_symbols & self._variables
        return sp.expand(formula) if own and low and formula.is_polynomial(*own) else formula

    def _is_constant(self, item: sp.Basic) -> bool:
        return bool(item.free_symbols <= self._constants)

    def _found(self, item: sp.Basic) -> sp.Expr:
        if self._is_constant(item):
            return _if_zero(item, _OF_ZERO, sp.S.Zero) if isinstance(item, sp.Expr) else sp.S.Zero
        if item.is_Symbol:
            return sp.S.One if item in self._variables else _OF_TIME
        if item.is_Add:
            like_terms: dict[sp.Expr, list[sp.Expr]] = {}
            for term in item.args:
                fixed, varying = sp.sift(sp.Mul.make_args(term), self._is_constant, binary=True)
                like_terms.setdefault(sp.Mul(*varying), []).append(sp.Mul(*fixed))
            return _largest(self._of(sp.Add(*x)) + self._of(y) for y, x in like_terms.items())
        if item.is_Mul:
            return sp.Add(*map(self._of, _without_signs(item)))
        if item.is_Pow and self._is_constant(item.exp):
            base = self._of(item.base)
            if item.exp.is_Integer and item.exp > 0:
                return _if_less(base, 1, self._of_function([item.base]), item.exp * base)
            other = _if_zero(item.exp - 1, base, self._of_function([item.base]))
            return _if_zero(item.exp, sp.S.Zero, other)
        if isinstance(item, sp.Piecewise):
            return self._of_cases(item)
        return self._of_function(item.args)

    def _of_function(self, arguments: Iterable[sp.Basic]) -> sp.Expr:
        inner = _largest(map(self._of, arguments))
        return _if_less(inner, 1, _if_less(0, inner, _OF_TIME, sp.S.Zero), _NONE)

    def _of_cases(self, item: sp.Piecewise) -> sp.Expr:
        """A condition matters only as far as the cases differ."""
        values, conditions = zip(*item.args, strict=True)
        if all(map(self._is_constant, conditions)):
            return sp.Piecewise(*zip(map(self._of, values), conditions, strict=True))
        changes = _largest(self._of(sp.expand_mul(x - values[0])) for x in values[1:])
        switched = changes + self._of_function(conditions)
        return _largest([self._of(values[0]), switched])


def _without_signs(product: sp.Mul) -> list[sp.Expr]:
    """The factors, with `sign(x) abs(x)**n` as `x abs(x)**(n - 1)`, which is linear if n is 1."""
    factors = list(product.args)
    for sign in (x for x in product.args if isinstance(x, sp.sign)):
        size = sp.Abs(sign.args[0])
        for power in [x for x in factors if x.as_base_exp()[0] == size][:1]:
            factors = [x for x in factors if x not in (sign, power)]
            factors += [sign.args[0], size ** (power.as_base_exp()[1] - 1)]
    return factors


def _if_less(low: sp.Expr | int, high: sp.Expr | int, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
    if sp.S(low).is_Number and sp.S(high).is_Number:
        return yes if low < high else no
    return yes if yes == no else IfLess(low, high, yes, no)


def _if_zero(constant: sp.Expr, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
    if constant.is_number:
        return yes if constant == 0 else no
    return _if_less(Magnitude(constant), _TINY, yes, no)


def _largest(degrees: Iterable[sp.Expr]) -> sp.Expr:
    numbers, others = sp.sift(dict.fromkeys(degrees), lambda x: bool(x.is_Number), binary=True)
    known = max(numbers, default=_OF_ZERO)
    if known >= _NONE:
        return _NONE
    while len(others) > 1:  # in pairs, so that the formula is shallow
        others = [reduce(Larger, others[k : k + 2]) for k in range(0, len(others), 2)]
    return reduce(Larger, others, known)
