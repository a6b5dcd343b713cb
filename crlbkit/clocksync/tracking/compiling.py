"""The decorator that compiles this package's kernels."""

from pathlib import Path

from crlbkit.core.kernels import KernelCompiler

kernel = KernelCompiler(Path(__file__).parent.glob("*.py"))
