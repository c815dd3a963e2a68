"""Read a formula's text into its terms, by the rules of R (Wilkinson and Rogers, 1973). Nothing in it is run."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import reduce

from lpctest import limits
from lpctest.design.expressions import NAME, PIECES, Expression
from lpctest.messages import warn

Product = tuple[Expression, ...]  # a term; the mean is the empty one

_EXAMPLE = 'such as "diet * week + age"'
_BACKTICKS = "Put a name that has spaces or signs between backticks"
_CLOSERS = {"(": ")", "{": "}"}


@dataclass(frozen=True)
class Formula:
    """The mean is always fitted, and is not among the terms."""

    text: str
    terms: tuple[Product, ...]
    random: Product  # the columns that together make a random factor, if there is one
    notes: tuple[str, ...]  # of parts that may not mean what they seem to

    @property
    def expressions(self) -> dict[str, Expression]:
        """Of the fixed terms."""
        return {expression.text: expression for term in self.terms for expression in term}

    @property
    def variables(self) -> list[str]:
        """The columns that it reads."""
        expressions = [*self.expressions.values(), *self.random]
        return list(dict.fromkeys(name for own in expressions for name in own.variables))

    def check_names(self, columns: Collection[str]) -> None:
        """Notice a column such as `body-site` that is written without backticks, and so is read as two."""
        unquoted = " ".join(re.split("`[^`]*`", self.text))
        for name in columns:
            is_split = name in unquoted and not NAME.fullmatch(name) and name not in self.variables
            if is_split and NAME.search(name) and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted):
                cause = f"The formula's {name} was not read as the column of that name. {_BACKTICKS}: `{name}`."
                if not set(self.variables) <= set(columns):
                    raise ValueError(cause)
                warn(cause)


def _key(term: Product) -> frozenset[str]:
    return frozenset(expression.text for expression in term)


def _distinct(terms: Iterable[Product]) -> list[Product]:
    """Each without its repeated factors. The first spelling of a term stays."""
    found: dict[frozenset[str], Product] = {}
    for term in terms:
        found.setdefault(_key(term), tuple({expression.text: expression for expression in term}.values()))
        limits.FORMULA_TERMS.check(len(found), "The formula makes", "Use fewer interactions.")
    return list(found.values())


def _crossed(left: list[Product], right: list[Product]) -> list[Product]:
    return _distinct(one + other for one in left for other in right)


def _nested(inner: list[Product], outer: list[Product]) -> list[Product]:
    return _crossed([sum(outer, ())], inner)


class _Reader:
    """Each method reads the operators of one precedence, from the loosest to the tightest."""

    def __init__(self, text: str) -> None:
        self.pieces, self.notes = PIECES.findall(text)[::-1], list[str]()
        self.random: dict[Expression, Product] = {}  # each random factor, by what stands for it among the terms

    def peek(self) -> str:
        while self.pieces and self.pieces[-1].isspace():
            self.pieces.pop()
        return self.pieces[-1] if self.pieces else ""

    def take(self, *wanted: str) -> str:
        return self.pieces.pop() if self.peek() in wanted else ""

    def sum(self) -> list[Product]:
        terms = [] if self.peek() in ("+", "-") else self.product()
        while signs := "".join(iter(lambda: self.take("+", "-"), "")):
            others = self.product()
            if signs.count("-") % 2:
                terms = [term for term in terms if _key(term) not in map(_key, others)]
            else:
                terms = _distinct(terms + others)
        return terms

    def product(self) -> list[Product]:
        terms = self.within()
        while operator := self.take("*", "/"):
            others = self.within()
            terms = _distinct(terms + (others + _crossed(terms, others) if operator == "*" else _nested(others, terms)))
        return terms

    def within(self) -> list[Product]:
        terms = self.interaction()
        while self.take("%in%"):
            terms = _nested(terms, self.interaction())
        return terms

    def interaction(self) -> list[Product]:
        terms = self.power()
        while self.take(":"):
            terms = _crossed(terms, self.power())
        return terms

    def power(self) -> list[Product]:
        terms = self.atom()
        if not self.take("^", "**"):
            return terms
        if not re.fullmatch("[1-9][0-9]{0,8}", order := self.take(self.peek())):
            raise SyntaxError("a power of terms must be a positive whole number. For a column's, write I(z ** 0.5)")
        limits.INTERACTION_ORDER.check(int(order), "The formula asks for interactions of", "Use a lower power.")
        if len(terms) == 1 and terms[0]:
            name = terms[0][0].text
            self.notes.append(
                f"In a formula ^ crosses terms, so {name}^{order} is {name} itself. For a power of a number, write "
                f"I({name} ** {order})."
            )
        return reduce(_crossed, [terms] * int(order))

    def enclosed(self) -> str:
        """The text from an opening bracket to the one that closes it."""
        pieces = [opener := self.take(self.peek())]
        depth = 1
        while depth:
            if not self.pieces:
                raise SyntaxError(f"a {opener} is not closed")
            pieces.append(self.pieces.pop())
            depth += (pieces[-1] == opener) - (pieces[-1] == _CLOSERS[opener])
        return "".join(pieces)

    def random_factor(self, slopes: list[Product]) -> list[Product]:
        if slopes != [()]:
            raise ValueError(
                "The formula has no random slopes, and needs none: with (1 | subject), a term that varies within the "
                "subjects is already tested in a way that lets each of them respond differently."
            )
        factors = {Expression.of_column(f"(1 | {sorted(_key(own))})"): own for own in self.sum() if own}
        self.random |= factors
        return [(stand_in,) for stand_in in factors]

    def atom(self) -> list[Product]:
        if self.take("("):
            terms = self.sum()
            if "".join(iter(lambda: self.take("|"), "")):
                terms = self.random_factor(terms)
            if not self.take(")"):
                raise self.unexpected()
            return terms
        if self.peek() == "{":
            return [(Expression.parse(self.enclosed()[1:-1]),)]
        if re.fullmatch("`.+`", piece := self.peek(), re.DOTALL):
            return [(Expression.of_column(self.take(piece)[1:-1]),)]
        if self.take("0", "1"):
            return [()]
        if piece == ".":
            raise ValueError(f"The formula has no dot for every other column. Name each of them, {_EXAMPLE}.")
        if not NAME.fullmatch(piece) or re.fullmatch("[0-9.]+", piece):
            raise self.unexpected()
        self.take(piece)
        return [(Expression.parse(piece + self.enclosed()) if self.peek() == "(" else Expression.of_column(piece),)]

    def unexpected(self) -> Exception:
        if self.peek() == "~":
            return ValueError(f"x is the response, so give only the formula's right-hand side, {_EXAMPLE}.")
        if self.peek() == "|":
            return SyntaxError("a random factor goes between brackets, as in (1 | subject)")
        return SyntaxError(f"{self.peek()!r:.40} is out of place. {_BACKTICKS}" if self.peek() else "it ends too soon")


def _the_random_factor(random: list[Product], factors: dict[Expression, Product]) -> Product:
    """From the terms that have a random factor in them."""
    if sum(map(len, random)) > 1 or any(own in factors for factor in factors.values() for own in factor):
        raise ValueError(
            "The formula can add one random factor, and cannot cross it with a term, because every test takes its "
            "levels as the independent units. Of nested ones, keep the outermost: its rows may be alike in any way."
        )
    return factors[random[0][0]] if random else ()


def parse_formula(text: str) -> Formula:
    """The terms come in the order of their numbers of factors, as in R."""
    if not isinstance(text, str):
        raise TypeError(f"The formula must be text, {_EXAMPLE}, not {type(text).__name__}.")
    reader = _Reader(text)
    try:
        reader.take("~")
        terms = reader.sum() if reader.peek() else []
        if reader.peek():
            raise reader.unexpected()
    except (SyntaxError, RecursionError) as error:
        raise ValueError(f"The formula {text!r:.200} cannot be read: {error}.") from None
    if not any(terms):
        raise ValueError(f"The formula {text!r} has no term to test. Name some columns, {_EXAMPLE}.")
    random = [term for term in terms if reader.random.keys() & term]
    fixed = sorted((term for term in terms if term and term not in random), key=len)
    return Formula(text, tuple(fixed), _the_random_factor(random, reader.random), tuple(reader.notes))
