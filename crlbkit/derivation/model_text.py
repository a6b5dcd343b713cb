"""The derivation of any model's bound, step by step."""

from collections.abc import Iterator, Sequence

import sympy as sp

from crlbkit.core.document import Block, Document, Equation, Heading, Math, Paragraph, prose
from crlbkit.core.names import is_name
from crlbkit.core.sympy_settings import sympy_defaults
from crlbkit.derivation import noise_text
from crlbkit.derivation.notation import Notation
from crlbkit.derivation.ziv_zakai_text import ziv_zakai_section
from crlbkit.symbolic import special
from crlbkit.symbolic.budget import OPERATIONS, attempt
from crlbkit.symbolic.distance import DistanceFormula, distance_if_ranged
from crlbkit.symbolic.fisher import Information
from crlbkit.symbolic.model import (
    Model,
    data_columns,
    distribution,
    family_of,
    has_known_processes,
    is_repeated,
    noise_of,
    observations,
    repeats_of,
    targets,
    totals_of,
    with_names,
)
from crlbkit.symbolic.nodes import DataValue, Defined
from crlbkit.symbolic.rates import expand_bounds
from crlbkit.symbolic.rational import factored, shortest
from crlbkit.symbolic.steps import m, n

# Characters of LaTeX in one line. TeX cannot measure a box of over 5.7 m, which 3000 digits fill:
# it stops, or drops part of the formula.
_MAX_LINE_LENGTH = 2900
_MAX_RENAMED = 200  # operations; in a longer closed form, finding a definition again is slow
_MAX_LINES = 16  # of one display, which TeX does not break between pages
_MAX_UNBROKEN = 8  # names in a list that is one formula, which TeX does not break at its commas
_MAX_WRITTEN_OUT = 16  # unknowns whose sums are shown one by one; 64 would fill 150 pages

_MEANINGS = {
    (special.sinc,): r"Here $\operatorname{sinc}(x) = \sin(\pi x)/(\pi x)$.",
    (special.expit,): r"Here $\operatorname{expit}(x) = 1/(1 + e^{-x})$.",
    (sp.gamma, sp.loggamma): r"The digamma function $\psi^{(0)}$ is the slope of $\log\Gamma$.",
    (sp.besselj,): "$J_v$ is the Bessel function of the first kind.",
    (sp.besseli,): "$I_v$ is the modified Bessel function of the first kind.",
}


def model_document(information: Information, notation: Notation | None = None) -> Document:
    """Write out a model's derivation."""
    text = _Text(information, notation or Notation())
    sections = (text.model, text.one_step, text.total, text.bounds, text.large_n)
    title = f"The Cramér–Rao bound of {information.model.name}"
    blocks = [block for section in sections for block in section()]
    if (distance := distance_if_ranged(information.model)) is not None:
        blocks += ziv_zakai_section(distance, text.tex)
    return _document(title, blocks)


def ziv_zakai_document(distance: DistanceFormula) -> Document:
    """Write out the Ziv–Zakai bound of a model that has no Cramér–Rao bound."""
    text = _ModelText(distance.model, Notation())
    blocks = [Heading("The model"), *text.statement(), *ziv_zakai_section(distance, text.tex)]
    return _document(f"The Ziv–Zakai bound of {distance.model.name}", blocks)


def _document(title: str, blocks: Sequence[Block]) -> Document:
    return Document(title, [part for block in blocks for part in _within_a_page(_printable(block))])


@sympy_defaults()
def bound_formulas(information: Information) -> list[Block]:
    """Return the model and its bounds, without the steps between."""
    text = _Text(information, Notation())
    return [b for b in (*text.model(), *text.results()) if not isinstance(b, Heading)]


@sympy_defaults()
def model_formulas(model: Model) -> list[Block]:
    """Return a model that has no Cramér–Rao bound, and the density of its observations."""
    text = _ModelText(model, Notation())
    return [*text.statement(), prose(text.family.introduction()), text.density()]


def _printable(block: Block) -> Block:
    if isinstance(block, Equation) and max(map(len, block.lines)) > _MAX_LINE_LENGTH:
        subject, equals, _ = block.lines[0].partition(" =")
        if not equals:
            return Paragraph("One formula here is too long to print.")
        return Paragraph("The formula for ", Math(subject), " is too long to print.")
    return block


def _within_a_page(block: Block) -> list[Block]:
    """Cut a tall formula into displays that each fit a page."""
    if not isinstance(block, Equation):
        return [block]
    starts = range(0, len(block.lines), _MAX_LINES)
    return [Equation(block.lines[start : start + _MAX_LINES]) for start in starts]


def _definitions(model: Model) -> list[Defined]:
    """Return the definitions that a model with names uses, each after those that it uses."""
    formulas = [*distribution(model), *model.quantities.values(), repeats_of(model)]
    parts = (part for formula in formulas for part in sp.postorder_traversal(formula))
    found: dict[str, Defined] = {}
    for part in parts:
        if isinstance(part, Defined):
            name = part.args[0].name
            if name not in found or found[name].args[1].has(m):  # a definition is shown at step n
                found[name] = part
    return list(found.values())


def _reads_alike(first: str, second: str) -> bool:
    """Tell whether two pieces of LaTeX differ in their braces alone."""
    braces = str.maketrans("", "", "{}")
    return first.translate(braces) == second.translate(braces)


def _special_functions(model: Model) -> Iterator[Block]:
    """Say what the special functions in a model are, since conventions differ."""
    formulas = [*distribution(model), *model.quantities.values()]
    for kinds, meaning in _MEANINGS.items():
        if any(formula.has(*kinds) for formula in formulas):
            yield prose(meaning)


def _inline_list(items: Sequence[str], before: str = "", after: str = "") -> list[str]:
    """Return formulas with commas between them, as pieces of a paragraph."""
    if len(items) <= _MAX_UNBROKEN:
        return [Math(before + ", ".join(items) + after)]
    pieces: list[str] = [Math(before + items[0])]
    for item in (*items[1:-1], items[-1] + after):
        pieces += [", ", Math(item)]
    return pieces


class _Named(Information):
    """The rows of a model whose definitions keep their names, in the same letters as ``plain``."""

    def __init__(self, named: Model, plain: Information) -> None:
        super().__init__(named)
        self.abbreviations = plain.abbreviations


class _ModelText:
    """What can be said of a model without a derivative. Its definitions keep their names."""

    def __init__(self, model: Model, tex: Notation) -> None:
        self.plain_model, self.named_model, self.tex = model, with_names(model), tex
        self.family = family_of(self.named_model)
        self.labels = {
            name: tex.name(name) if is_name(name) else f"g_{{{place}}}"
            for place, name in enumerate(targets(model), start=1)
        }

    def statement(self) -> Iterator[Block]:
        model, tex = self.named_model, self.tex
        if model.description:
            yield Paragraph(model.description)
        independent = "independent and " if model.covariance is None else ""
        yield prose(
            rf"At steps $n = 0, \dots, N-1$ the observations are {independent}"
            f"{self.family.adjective}, with"
        )
        listed, shown = observations(model), []
        for place, observation in enumerate(listed, start=1):
            mark = f"^{{({place})}}" if len(listed) > 1 else ""
            for key, formula in observation.items():
                label = self.family.label(key, mark)
                if isinstance(formula, Defined) and _reads_alike(label, tex(formula)):
                    shown.append(formula)  # written out here, in place of "p = p, where p = …"
                yield tex.equation(label, formula.args[3] if formula in shown else formula)
        if (noise := noise_of(model)) is not None:
            yield from noise_text.processes(noise, tex)
        elif model.covariance is not None:
            yield tex.equation(r"C_{nm} = \operatorname{cov}(y_n, y_m)", model.covariance)
        yield from self.names(shown)
        yield from _special_functions(self.plain_model)
        unknown = _inline_list(list(map(tex, model.unknown)), r"\boldsymbol{\theta} = (", ")")
        yield Paragraph("The unknowns are ", *unknown, ". Every other name is known.")
        for name, quantity in model.quantities.items():
            yield Paragraph(f"The quantity {name} is")
            yield tex.equation(self.labels[name], quantity)

    def names(self, shown: Sequence[Defined]) -> Iterator[Block]:
        """Explain the definitions that are not yet shown, the data and the repeats."""
        model, tex = self.named_model, self.tex
        if definitions := [one for one in _definitions(model) if one not in shown]:
            yield prose("where")
            yield from (tex.equation(tex(one), one.args[3]) for one in definitions)
        if columns := data_columns(model):
            yield Paragraph(
                "The data give ",
                *_inline_list([tex(DataValue(column, n)) for column in columns]),
                " at each step.",
            )
        if is_repeated(model):
            yield Paragraph(
                "The whole record is repeated ",
                tex(repeats_of(model)),
                " times, independently, which multiplies its information by that number.",
            )

    def density(self) -> Block:
        density = self.family.shown_density()
        if isinstance(density, str):
            return Equation([density])
        return Notation().equation(r"\log p(y)", density)


class _Text(_ModelText):
    def __init__(self, information: Information, tex: Notation) -> None:
        super().__init__(information.model, tex)
        # The steps up to the sum are shown with the model's definitions by their names.
        self.information, named = information, self.named_model
        self.named = information if named is information.model else _Named(named, information)

    def crlb(self, name: str) -> str:
        return rf"\operatorname{{CRLB}}({self.labels[name]})"

    def model(self) -> Iterator[Block]:
        model, tex = self.named_model, self.tex
        yield Heading("The model")
        yield from self.statement()
        for name, parts in totals_of(model).items():
            total = Math(" + ".join(map(self.crlb, parts)))
            yield Paragraph(f"The bound on the total {name} is ", total, ".")
        if letters := self.information.abbreviations:
            yield prose("To keep the formulas short, write")
            short = self.information.abbreviated
            yield tex.definitions({k: sp.Add(*map(short, v.args)) for k, v in letters.items()})

    def with_definitions(self, closed_form: sp.Expr) -> sp.Expr:
        """Put back the names of definitions that hold no step, where that is shorter."""
        for one in reversed(_definitions(self.named.model)):
            if not one.has(n, m) and sp.count_ops(closed_form) < _MAX_RENAMED:
                written_out = one.replace(Defined, lambda *arguments: arguments[3])
                name = sp.Symbol(one.args[0].name, real=True)
                closed_form = shortest(closed_form, closed_form.subs(written_out, name))
        return closed_form

    def one_step(self) -> Iterator[Block]:
        information, tex, family = self.named, self.tex, self.family
        yield Heading("What one observation tells")
        yield prose(
            "The Fisher information is the expected curvature of the log-likelihood, with its "
            "sign changed: the sharper the peak, the better the unknowns can be placed. "
            + family.introduction()
        )
        plain, shown = Notation(), family.shown_information()
        yield self.density()
        yield prose(family.explanation())
        yield Equation([shown if isinstance(shown, str) else plain(shown)])
        if remark := family.remark():
            yield prose(remark)
        if information.covariance_gradient is not None:
            yield from self.correlated(information.covariance_gradient)
            return
        yield prose(family.chain_rule())
        for row in information.rows:
            gradient = tex.vector(r"\mathbf{d}", information.abbreviated(row.gradient))
            variance = f"s = {tex(information.abbreviated(row.variance))}"
            if len(gradient) == 1:
                yield Equation([rf"{gradient[0].latex}, \qquad {variance}"])
            else:
                yield from (*gradient, Equation([variance]))

    def correlated(self, slopes: sp.Matrix) -> Iterator[Block]:
        half = r"\frac{1}{2}" if self.family.real_parts == 1 else ""
        yield prose(
            r"Multiplying by $C^{-1/2}$ makes the samples independent. With $\partial_i$ the "
            r"derivative by the $i$th unknown and $\boldsymbol{\mu}$ the vector of "
            r"means, this gives"
        )
        yield Equation(
            [
                r"F_{ij} = "
                + ("" if half else r"2 \operatorname{Re}\,")
                + r"\partial_i \boldsymbol{\mu}^* C^{-1} \partial_j \boldsymbol{\mu} + "
                + half
                + r"\operatorname{tr}(C^{-1} \partial_i C \, C^{-1} \partial_j C)"
            ]
        )
        yield from self.tex.vector(r"\nabla \mu_n", self.named.rows[0].gradient)
        yield from self.tex.vector(r"\nabla C_{nm}", slopes)

    def total(self) -> Iterator[Block]:
        information, tex = self.information, self.tex
        yield Heading("The Fisher matrix")
        if has_known_processes(information.model):
            yield from noise_text.filtering()
        elif information.model.covariance is not None:
            yield prose("The matrices above are evaluated numerically for the given $N$.")
        else:
            yield prose("Independent observations add their information, so each entry is a sum.")
            yield from self.entries()
        if information.model.prior_std:
            yield prose("Gaussian prior information adds the inverse of its variance:")
            yield from self.prior()
        if information.denominators:
            yield prose(
                "These are geometric series and their derivatives. They do not hold where one of "
                "the following is zero. There crlbkit takes the limit, or sums term by term."
            )
            yield from tex.listing(map(tex, information.denominators))

    def prior(self) -> Iterator[Block]:
        """Write the prior's information: as a matrix if that fits the page, or else by entries."""
        prior = self.information.prior
        if prior.rows <= _MAX_WRITTEN_OUT:
            yield self.tex.equation(r"F_\mathrm{prior}", prior)
            return
        yield from self.tex.listing(
            rf"(F_\mathrm{{prior}})_{{{i},{i}}} = {self.tex(entry)}"
            for i, entry in enumerate(prior.diagonal(), start=1)
            if entry != 0
        )

    def entries(self) -> Iterator[Block]:
        """Write each entry's sum or, for many unknowns, the rule and the closed forms."""
        information, tex = self.information, self.tex
        if len(information.model.unknown) <= _MAX_WRITTEN_OUT:
            for i, j in information.pairs:
                yield from self.entry(i, j)
            return
        yield Equation(
            [r"F_{ij} = \sum_{n=0}^{N-1} \sum_{\mathbf{d}} \operatorname{Re}(d_i d_j^*)/s"]
        )
        if information.fisher is None:
            return
        yield prose("On and above the diagonal, the sums that are not 0 are")
        for i, j in information.pairs:
            if (total := information.fisher[i, j] - information.prior[i, j]) != 0:
                yield tex.equation(f"F_{{{i + 1},{j + 1}}}", self.with_definitions(total))

    def entry(self, i: int, j: int) -> Iterator[Block]:
        information, tex = self.information, self.tex
        raw = self.named.summand(i, j)
        summand = raw
        if sp.count_ops(raw) < 100:
            summand = attempt(
                lambda: shortest(raw, factored(raw)), OPERATIONS // len(information.pairs)
            )
        summand = raw if summand is None else summand
        text = rf"\left({tex(summand)}\right)" if summand.is_Add else tex(summand)
        left = rf"F_{{{i + 1},{j + 1}}} = \sum_{{n=0}}^{{N-1}} {text}"
        if information.fisher is None:
            yield Equation([left])
            return
        whole = tex.equation(
            "", self.with_definitions(information.fisher[i, j] - information.prior[i, j])
        ).lines
        yield Equation([left + whole[0]] if len(left + "".join(whole)) < 260 else [left, *whole])

    def bounds(self) -> Iterator[Block]:
        information, tex = self.information, self.tex
        yield Heading("The bounds")
        yield prose(
            r"No unbiased estimator of a function $g$ of the unknowns has a variance under "
            r"$\operatorname{CRLB}(g) = \nabla g^\mathsf{T} F^{-1} \nabla g$. For an unknown "
            r"itself, that is its entry on the diagonal of $F^{-1}$."
        )
        inverse = information.inverse
        if inverse and inverse.matrix is not None and inverse.matrix.rows > 1:
            yield prose("The inverse is symmetric, and off the diagonal it has")
            for i, j in information.pairs:
                if i != j:
                    yield tex.equation(f"(F^{{-1}})_{{{i + 1},{j + 1}}}", inverse.matrix[i, j])
        for name in information.model.quantities:
            yield from tex.vector(rf"\nabla {self.labels[name]}", self.named.gradients[name])
        yield from self.results()

    def results(self) -> Iterator[Block]:
        inverse = self.information.inverse
        if inverse is None:
            yield Paragraph(self.information.method)
            return
        for direction in inverse.null_space:
            yield Paragraph(
                "The matrix is singular: moving the unknowns along ",
                self.tex(direction.T),
                " leaves the data's distribution as it is. What changes along it is unbounded.",
            )
        yield prose("The bounds are")
        for name in targets(self.information.model):
            yield self.tex.equation(self.crlb(name), self.with_definitions(inverse.bounds[name]))

    def large_n(self) -> Iterator[Block]:
        if data_columns(self.information.model):  # N cannot grow
            return
        expansion = expand_bounds(self.information)
        yield Heading("Long records")
        if expansion is None or not expansion.terms:
            yield prose("No large-$N$ form was derived. `crlbkit bound` measures the rate instead.")
            return
        if expansion.ratios:
            yield prose("The geometric terms fade, provided that")
            yield from self.tex.listing(
                rf"\left|{self.tex(ratio)}\right| < 1" for ratio in expansion.ratios
            )
        if expansion.oscillates:
            yield prose(
                "Away from the points where they read 0/0, the terms that oscillate are smaller "
                "than the others by a factor of $N$. They make up the next term, and are dropped."
            )
        yield prose("Dividing numerator by denominator in falling powers of $N$ leaves")
        for name, terms in expansion.terms.items():
            yield self.tex.series(self.crlb(name), terms)
