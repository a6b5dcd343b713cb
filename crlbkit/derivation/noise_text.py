"""What a derivation says of the processes under ``[noise]``."""

from collections.abc import Iterator

from crlbkit.core.document import Block, Equation, prose
from crlbkit.derivation.notation import Notation
from crlbkit.symbolic.noise_processes import PROCESSES, NoiseProcesses


def processes(noise: NoiseProcesses, tex: Notation) -> Iterator[Block]:
    """Name each process, and give its covariance."""
    symbols = [f"C^{{({k})}}_{{nm}}" for k in range(1, len(noise.levels) + 1)]
    yield prose("The noise is a sum of independent processes, so their covariances add:")
    yield Equation([r"C_{nm} = \operatorname{cov}(y_n, y_m) = " + " + ".join(symbols)])
    for symbol, (key, covariance) in zip(symbols, noise.covariances.items(), strict=True):
        yield prose(f"For {PROCESSES[key]},")
        yield tex.equation(symbol, covariance)


def filtering() -> Iterator[Block]:
    """Say how the Fisher matrix is had without the covariance matrix."""
    yield prose(
        r"No unknown is in the noise, so the trace is 0, and $C$ need not be formed. Run a Kalman "
        r"filter for the noise over $\partial_i \boldsymbol{\mu}$, as if that were a record. With "
        r"$e_{i,n}$ its innovations and $S_n$ their variance,"
    )
    yield Equation(
        [
            r"\partial_i \boldsymbol{\mu}^* C^{-1} \partial_j \boldsymbol{\mu} = "
            r"\sum_{n=0}^{N-1} \frac{e_{i,n}^* \, e_{j,n}}{S_n}"
        ]
    )
    yield prose("This sum is evaluated numerically, in a time proportional to $N$.")
