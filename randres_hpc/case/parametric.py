"""A bare operator that depends on [parameters]: by terms with factors, by its files' names, or as a model."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from randres_hpc.errors import InputError
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.formulas.parameters import bound_parameters
from randres_hpc.settings.inputs import Inputs
from randres_hpc.settings.schema import REQUIRED, setting
from randres_hpc.wavenumbers import digits

MODEL_PARAMETER = "mu_0"
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Term:
    operator: Path = setting(REQUIRED, "a matrix that is added to the operator")
    factor: Formula = setting(REQUIRED, "what multiplies it: a formula in the names of [parameters]")


@dataclass(frozen=True)
class Parametric:
    terms: tuple[Term, ...] = setting((), "L is the operator plus each of these times its factor")
    parameters: dict[str, Formula] = setting(dict, "numbers and formulas, by their names")

    def __post_init__(self) -> None:
        parameters = bound_parameters(self.parameters, ())
        terms = tuple(replace(term, factor=term.factor.bound(parameters, ())) for term in self.terms)
        vars(self).update(parameters=parameters, terms=terms)

    def value(self, name: str) -> float | None:
        return self.parameters[name].constant if name in self.parameters else None

    def names_in_files(self, inputs: Inputs) -> set[str]:
        """The parameters that stand in braces in the name of a file."""
        names = {name for path in inputs.arrays().values() for name in _PLACEHOLDER.findall(str(path))}
        return names & self.parameters.keys()

    def filled_in(self, inputs: Inputs) -> Inputs:
        """The inputs with the parameters' values in the names of their files."""

        def text(match: re.Match[str]) -> str:
            return match[0] if (value := self.value(match[1])) is None else digits(value)

        paths = {name: Path(_PLACEHOLDER.sub(text, str(path))) for name, path in inputs.arrays().items()}
        return replace(inputs, **paths)  # type: ignore[arg-type]

    def require_used(self, inputs: Inputs) -> None:
        if self.terms and inputs.operator is None:
            raise InputError("[[terms]] are added to an operator from a file: name that in `operator`")
        used = self.names_in_files(inputs) | ({MODEL_PARAMETER} if inputs.model else set())
        formulas = [*(term.factor for term in self.terms), *map(self.parameters.get, used)]
        used |= {name for formula in formulas if formula for name in formula.names}
        for name in sorted(self.parameters.keys() - used):
            cure = f"use it in the factor of one of the [[terms]], or as {{{name}}} in a file's name"
            cure = f"a model has only {MODEL_PARAMETER}" if inputs.model else cure
            raise InputError(f"parameters.{name} is set, but nothing uses it: {cure}")
