"""Compiling a function that only kernels call.

Numba optimises each function together with all that it calls, and makes machine code of that. So a function five
calls deep goes through LLVM six times, and five of the results are never run. Here it stays LLVM's source until a
kernel links it in, which saves a third of the time and gives the same numbers.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unfinished(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The kernel's own optimisation covers it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnly(compiler.Compiler):
    """A `pipeline_class` for Numba."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "helper")
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = self.state.flags.no_cfunc_wrapper = True

    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        handle = object().__dir__  # Numba files a function under its built-in callable; this one is unique, and unused
        compiled.target_context.insert_user_function(handle, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=handle)
