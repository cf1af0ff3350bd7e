"""`--adaptive` on small random operators with narrow resonances: its points, and its curve against a dense SVD.

python benchmarks/gain_curve.py [--operators 100] [--tolerance 0.01]
"""

import argparse

import numpy as np

from randres_hpc import resolvent_analysis

FIRST_SEED = 400  # the rules of refinement were developed on lower ones


def operator_of(seed: int) -> np.ndarray:
    """Two to eight resonances, of half-widths from 3e-4 to 0.3. Two operators in three are not normal."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 9))
    poles = np.append(-(10 ** random.uniform(-3.5, -0.5, count)) + 1j * random.uniform(-1, 1, count), [-3, -4])
    return np.diag(poles) + (0, 0.02, 0.3)[seed % 3] * np.triu(random.normal(size=(count + 2, count + 2)), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--operators", type=int, default=100)
    parser.add_argument("--tolerance", type=float, default=0.01)
    args = parser.parse_args()
    points, errors = [], []
    for operator in map(operator_of, range(FIRST_SEED, FIRST_SEED + args.operators)):
        results = resolvent_analysis(operator, omega=[-1, 1], adaptive=args.tolerance, discount_check=False)
        poles = operator.diagonal()[:, None]
        omega = np.append(np.linspace(-1, 1, 1001), (poles.real * np.linspace(-3, 3, 25) - poles.imag).clip(-1, 1))
        shifted = -1j * omega[:, None, None] * np.eye(len(operator)) - operator
        errors.append(abs(results.gain_curve(omega) * np.linalg.svd(shifted, compute_uv=False)[:, -1] - 1).max())
        points.append(len(results))
    print(f"{np.mean(points):.1f} points on average")
    print("the largest errors:", *(f"{error:.2%}" for error in sorted(errors, reverse=True)[:3]))


if __name__ == "__main__":
    main()
