"""The seam between the toolkit and a family of distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from crlbkit.core.errors import InputError
from crlbkit.core.names import listing

y = sp.Symbol("y", real=True)
"""The observation, in a family's log-density."""

OBSERVED = (sp.Symbol("y.real", real=True), sp.Symbol("y.imag", real=True))
"""The parts of an observation beside a model's own symbols, none of which can have such a name."""

Observation: TypeAlias = Mapping[str, sp.Expr]
"""One of the observations at a step: the model's formula for each of the family's parameters."""

Reader: TypeAlias = Callable[[Any, str], sp.Expr]
"""Reads a model's log-density, given what to call it. Its y becomes the first of `OBSERVED`."""


@dataclass(frozen=True)
class Constraint:
    """A demand that ``margin``, an expression in a family's parameters, be positive.

    Attributes
    ----------
    key, subject, demand
        For the message: the parameter to show, what to call it, and what must hold of it.
    strict
        Whether a margin of 0 is refused too.
    degenerate
        Whether at a margin of 0 the observation has one sure value. The information then reads
        0/0, and the model is not regular.
    """

    key: str
    subject: str
    margin: sp.Expr
    demand: str = "It must be positive"
    strict: bool = True
    degenerate: bool = False


class Irregularity(NamedTuple):
    """Why a model has no Cramér–Rao bound, and how to get one that has, each in sentences."""

    cause: str
    advice: str


class Family(ABC):
    """A distribution of one observation. From its log-density all else is derived.

    Attributes
    ----------
    name, adjective
        Its name in a model file, and the words for it in "the observations are …".
    parameters
        By its key in a model file, the symbol of each parameter.
    log_density
        In `y` and those symbols.
    support, discrete
        The least and the largest y, and whether y is a whole number. If the support moves
        with an unknown, there is no Cramér–Rao bound.
    location
        The parameter that only shifts the observations, if there is one.
    real_parts
        2 if an observation is complex, and so made of two real ones.
    covariance_replaces
        The parameter in whose place a model may give a covariance, if there is one.
    has_sampler
        Whether `sample` is given. If not, the distribution function is inverted numerically.
    mean_keeps_row
        Whether the first parameter is a source of information even if it holds no unknown, so
        that exported code has its gradient under the same name in every model.
    degenerate_subject
        What vanishes at a `Constraint` that is degenerate.
    """

    name: ClassVar[str]
    adjective: ClassVar[str]
    parameters: Mapping[str, sp.Symbol]
    log_density: sp.Expr
    constraints: Sequence[Constraint] = ()
    support: tuple[sp.Expr, sp.Expr] = (-sp.oo, sp.oo)
    discrete: bool = False
    location: str | None = None
    real_parts: ClassVar[int] = 1
    covariance_replaces: ClassVar[str | None] = None
    has_sampler: ClassVar[bool] = True
    mean_keeps_row: ClassVar[bool] = False
    degenerate_subject: ClassVar[str] = "the variance of an observation"

    @abstractmethod
    def sample(self, rng: np.random.Generator, **parameters: Any) -> Any:
        """Draw an observation for each entry of the parameters' arrays, which have one shape."""

    def configured(
        self, written: Mapping[str, Any], read: Reader
    ) -> tuple["Family", Mapping[str, Any]]:
        """Return the family that a model's table asks for, and what it has for each parameter.

        Override this where the table decides which parameters there are.
        """
        return self, written

    def settings(self) -> dict[str, object]:
        """Return what, besides its parameters' formulas, tells one such family from another."""
        return {}

    def check(self, observation: Observation, unknown: Collection[sp.Symbol]) -> None:
        """Refuse an observation that cannot be studied, as with an unknown number of trials."""
        for key, formula in observation.items():
            if any(end.has(self.parameters[key]) for end in self.support):
                for symbol in unknown:
                    if formula.has(symbol):
                        raise InputError(" ".join(moving_support(key, symbol)))

    def irregularity(
        self, observation: Observation, unknown: Collection[sp.Symbol]
    ) -> Irregularity | None:
        """Return why an observation that `check` accepts has no Cramér–Rao bound, if so."""
        return None

    def centre(self, **parameters: Any) -> Any:
        """Return where the observations lie, which is drawn as an estimator's fit."""
        return parameters[next(iter(self.parameters))]

    def expectation(self, expression: sp.Expr) -> sp.Expr:
        """Return the mean of an expression in `y`. Override this where SymPy cannot integrate."""
        total = sp.summation if self.discrete else sp.integrate
        return sp.simplify(total(expression * sp.exp(self.log_density), (y, *self.support)))

    @cached_property
    def information(self) -> sp.Matrix:
        """The Fisher information on the parameters: ``-E[Hessian of log p(y)]``."""
        curvature = sp.hessian(self.log_density, list(self.parameters.values()))
        return -curvature.applyfunc(self.expectation)

    def sources(self, varying: Sequence[int]) -> tuple[sp.Matrix, list[sp.Expr]]:
        """Write the information on the parameters at these places as ``L diag(1/s) L'``.

        Returns L and s. Each column of L is a source of information of its own.
        """
        part = self.information.extract(list(varying), list(varying))
        lower, diagonal = part.LDLdecomposition(hermitian=False)
        return lower, [1 / entry for entry in diagonal.diagonal()]

    def substituted(self, expression: sp.Basic, observation: Observation) -> Any:
        """Write an expression in the parameters with a model's formulas in their place."""
        return expression.xreplace({self.parameters[k]: f for k, f in observation.items()})

    def log_likelihood(self, observation: Observation) -> sp.Expr:
        """Return the log-density in a model's symbols and `OBSERVED`, less what holds only y."""
        terms = sp.Add.make_args(self.log_density)
        named = [self.parameters[key] for key, f in observation.items() if f.free_symbols]
        varying = sp.Add(*(term for term in terms if term.has(*named)))
        return self.substituted(varying.xreplace({y: OBSERVED[0]}), observation)

    def log_likelihood_at(self, observation: Observation) -> dict[int, sp.Expr]:
        """Return a formula of its own for each value of y that needs one.

        A count of 0 does, so that no ``0*log(0)`` is left.
        """
        if not self.discrete:
            return {}
        at_zero = self.log_likelihood(observation).xreplace({OBSERVED[0]: sp.S.Zero})
        return {} if at_zero.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I) else {0: at_zero}

    def can_sample(self, **parameters: Any) -> bool:
        """Tell whether `sample` takes parameters as large as these."""
        return True

    def advice_on(self, key: str) -> str:
        """Say what to do about a key that is none of the parameters."""
        return f"The {self.name} family takes {listing(self.parameters)}. Remove {key}."

    # The words of a derivation, with LaTeX between dollar signs.

    def label(self, key: str, mark: str) -> str:
        """Return the LaTeX for a parameter at step n. ``mark`` tells observations apart."""
        letter, _, index = sp.latex(self.parameters[key]).partition("_")
        return f"{letter}{mark}_{{{index.strip('{}')},n}}" if index else f"{letter}{mark}_n"

    def introduction(self) -> str:
        """Return the words that lead to the log-density."""
        named = (f"{key} ${sp.latex(symbol)}$" for key, symbol in self.parameters.items())
        return f"One observation with {listing(named)} has"

    def explanation(self) -> str:
        """Return the words that lead from the log-density to the information."""
        symbols = ", ".join(map(sp.latex, self.parameters.values()))
        return (
            f"Differentiate twice and take the mean over $y$. The information on $({symbols})$ is"
        )

    def shown_density(self) -> sp.Expr | str:
        """Return the log-density as it follows the `introduction`, or the equation in LaTeX."""
        return self.log_density

    def shown_information(self) -> sp.Matrix | str:
        """Return the matrix that follows the `explanation`, or an equation in LaTeX."""
        return self.information

    def remark(self) -> str:
        """Return any words that follow that matrix."""
        return ""

    def chain_rule(self) -> str:
        """Return the words that lead to the model's sources of information."""
        return (
            r"Write that matrix, for the parameters that depend on the unknowns, as "
            r"$L \operatorname{diag}(1/s) L^\mathsf{T}$, and let $G$ have their gradients as its "
            r"columns. By the chain rule, each column $\mathbf{d}$ of $GL$ adds "
            r"$\mathbf{d}\mathbf{d}^\mathsf{T}/s$ to the information on the unknowns. "
            "Here these are"
        )


CHAIN_RULE_FOR_MEANS = (
    r"By the chain rule, each mean or variance that depends on the unknowns adds "
    r"$\operatorname{Re}(\mathbf{d}\mathbf{d}^*)/s$ to the information on them, where "
    r"$\mathbf{d}$ is its gradient and $1/s$ the information on it. Here these are"
)
"""`Family.chain_rule` where the parameters are a mean and a variance, with no cross term."""


def moving_support(where: str, unknown: sp.Symbol) -> Irregularity:
    """Say why there is no bound if the values that an observation can take move with an unknown."""
    return Irregularity(
        f"{where} depends on the unknown {unknown}, so the values that an observation can take "
        "move with it, and no Cramér–Rao bound exists.",
        "The bound needs a support that stays put: observations near a moving edge can place it "
        f"better than any Fisher information says. Remove {unknown} from unknown, or use a "
        "density whose edge is smoothed by noise.",
    )


def polynomial_mean(expression: sp.Expr, moments: Sequence[sp.Expr]) -> sp.Expr:
    """Return the mean of a polynomial in `y`, given those of 1, y, y² and so on."""
    return sp.cancel(sum(c * moments[power] for (power,), c in sp.Poly(expression, y).terms()))
