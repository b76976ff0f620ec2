"""The rate of change of an expression, for SBML's `rateOf` and for a concentration in a volume that varies."""

from collections.abc import Callable

from ..model.expressions import COMPARISONS, Expr, combined, number

ZERO = number(0)


def _product(*factors: Expr) -> Expr:
    return ZERO if ZERO in factors else combined("*", list(factors))


def total(terms: list[Expr]) -> Expr:
    terms = [term for term in terms if term is not ZERO]
    return combined("+", terms) if terms else ZERO


def rate_of(tree: Expr, rate_of_name: Callable[[str], Expr]) -> Expr:
    op, args = tree.op, tree.args
    if not args or op in (*COMPARISONS, "floor", "ceil", "round"):
        return rate_of_name(tree.value) if op == "name" else number(1) if op == "time" else ZERO
    rates = [rate_of(arg, rate_of_name) for arg in (args[1:] if op == "if" else args)]
    if all(rate is ZERO for rate in rates):
        return ZERO
    if op in ("+", "neg", "if"):
        return total(rates) if op == "+" else Expr(op, *args[: op == "if"], *rates)
    if op == "*":
        return total([_product(*args[:k], rate, *args[k + 1 :]) for k, rate in enumerate(rates)])
    if op == "/":
        return Expr("/", total([rates[0], _product(number(-1), tree, rates[1])]), args[1])
    if op == "^":
        lowered = Expr("^", args[0], Expr("+", args[1], number(-1)))
        return total([_product(args[1], lowered, rates[0]), _product(tree, Expr("log", args[0]), rates[1])])
    slopes = {
        "exp": tree,
        "log": Expr("/", number(1), args[0]),
        "sqrt": Expr("/", number(0.5), tree),
        "sin": Expr("cos", args[0]),
        "cos": Expr("neg", Expr("sin", args[0])),
    }
    if op not in slopes:
        raise ValueError(f"the rate of change of {op}(…) is not supported")
    return _product(slopes[op], rates[0])
