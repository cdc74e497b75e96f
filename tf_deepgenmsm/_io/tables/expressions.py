"""Constants as PLUMED takes them: numbers, or expressions such as -pi*0.5, 2pi or sqrt(2)."""

import ast
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress

_CONSTANTS = {
    "pi": math.pi,
    "pi_2": math.pi / 2,
    "pi_4": math.pi / 4,
    "e": math.e,
    "ln2": math.log(2),
    "ln10": math.log(10),
    "log2e": math.log2(math.e),
    "log10e": math.log10(math.e),
    "sqrt2": math.sqrt(2),
    "sqrt1_2": math.sqrt(0.5),
}
_FUNCTIONS = (
    "sqrt",
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
)
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_LONGEST = 200  # characters


def constant_value(text: str) -> float:
    """Nothing in the text is run. Raises a ValueError if it is no such constant."""
    with suppress(ValueError):
        return float(text)
    formula = text.strip().lower().replace("π", "pi").replace("^", "**")
    formula = re.sub(r"(?<=[\d.])pi", "*pi", formula)
    try:
        return _value(ast.parse(formula if len(formula) <= _LONGEST else "", mode="eval").body)
    except (SyntaxError, ArithmeticError) as error:
        raise ValueError(text) from error


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return getattr(math, name)(_value(argument))
    raise ValueError(ast.unparse(node))
