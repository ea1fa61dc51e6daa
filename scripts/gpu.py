"""Compile the kernels for an A100, with no card needed, and hold them to their budgets. See docs/gpu.md.

If this machine has an NVIDIA GPU, its prices are then checked against the CPU's, and the benchmark runs on it.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from gpus import toolkit


def compile_kernels(names: list[str]) -> bool:
    import jax
    from gpus import kernels

    jax.config.update("jax_enable_x64", True)
    cases = kernels.MAIN | kernels.OTHERS | {"jit(price), plain book": None}
    chosen = list(kernels.MAIN) if names == ["main"] else names or list(cases)
    if unknown := set(chosen) - cases.keys():
        sys.exit(f"There is no kernel {min(unknown)!r}. Choose from: main; {'; '.join(cases)}")
    print(f"{'Kernel':<26}{'Rows':>8}{'Launches':>10}{'Waits':>7}{'MiB':>6}{'Registers':>11}{'Spilled':>9}")
    is_within = True
    for name in chosen:
        finding = kernels.examine(case) if (case := cases[name]) else kernels.examine_jit()
        found, waits = finding.compiled, sum(finding.tests.values())
        figures = f"{found.launches:>10}{waits:>7}{found.memory / 2**20:>6.0f}{found.registers:>11}{found.spilled:>9}"
        lines = [f"the host waits in {site}, {count} times" for site, count in finding.tests.items()]
        lines += [f"MISSED: {fault}" for fault in finding.faults(case)]
        print(f"{name:<26}{finding.rows:>8,}{figures}", *lines, sep="\n    ", flush=True)
        is_within &= not finding.faults(case)
    return is_within


def check_card() -> bool:
    import jax
    from gpus import card

    return card.agrees(jax.devices("gpu")[0])


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kernels", nargs="*", help="'main', or names from the report; all by default")
    parser.add_argument("--step", choices=("compile", "check"), help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step:
        return compile_kernels(options.kernels) if options.step == "compile" else check_card()

    # JAX reads its environment once, so each step has a process of its own.
    codes = [
        subprocess.call([sys.executable, __file__, "--step=compile", *options.kernels], env=toolkit.for_compiling())
    ]
    if environment := toolkit.for_running():
        for command in ([__file__, "--step=check"], [Path(__file__).with_name("benchmark.py")]):
            codes.append(subprocess.call([sys.executable, *command], env=environment))
    else:
        print("\nNo GPU was found, so nothing was run on one or timed.")
    return not any(codes)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
