"""Run as `compile_script.py NAME FLAGS_AS_JSON` in the folder that holds NAME.pyx."""

import importlib
import json
import sys
from pathlib import Path

UNSAFE_ARITHMETIC = "The arithmetic is not that of IEEE 754."


def main(name: str, flags: list[str]) -> None:
    """Writes the extension beside its source, and all else under build/."""
    from Cython.Compiler.Main import compile as translate
    from setuptools import Distribution, Extension
    from setuptools.errors import BaseError, CCompilerError

    translated = Path("build", f"{name}.c")
    if not translated.exists():
        translated.parent.mkdir(exist_ok=True)
        if translate(f"{name}.pyx", output_file=str(translated), full_module_name=name).num_errors:  # type: ignore[no-untyped-call]
            translated.unlink(missing_ok=True)
            sys.exit(1)
    extension = Extension(name, [str(translated)], include_dirs=["."], extra_compile_args=flags)
    distribution = Distribution({"ext_modules": [extension]})
    command = distribution.get_command_obj("build_ext")
    command.build_lib, command.build_temp = ".", "build"
    try:
        distribution.run_command("build_ext")
    except (BaseError, CCompilerError) as error:
        sys.exit(str(error))
    # Tried in this process, which is thrown away. The source of an earlier release has no test.
    sys.path.insert(0, str(Path.cwd()))
    if not getattr(importlib.import_module(name), "ARITHMETIC_IS_SAFE", True):
        sys.exit(UNSAFE_ARITHMETIC)


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
