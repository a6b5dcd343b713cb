"""The decorator that compiles this package's kernels."""

from pathlib import Path

from crlbkit.core.kernels import KernelCompiler
from crlbkit.generated import density_scalar

kernel = KernelCompiler([*Path(__file__).parent.glob("*.py"), Path(density_scalar.__file__)])
