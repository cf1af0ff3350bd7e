"""An LQG controller for the reduced model of wake-feedback.toml.

    python wake-feedback.py FOLDER

It writes FOLDER/controller.npz, with the A, B, C of dz/dt = A z + B y, u = C z.
"""

import shlex
import sys
from pathlib import Path

import numpy as np

try:
    import control
except ImportError:
    sys.exit(f"this script needs python-control. Add it with: {shlex.quote(sys.executable)} -m pip install control")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "wake")
model = np.load(folder / "model.npz")
plant = control.ss(model["A"], model["B"], model["C"], model["D"])
A, B, C, D = plant.A, plant.B, plant.C, plant.D

# The regulator weighs the sensor's reading against the blowing. The estimator expects noise in both.
gain, _, _ = control.lqr(A, B, C.T @ C, np.eye(plant.ninputs))
correction, _, _ = control.lqe(A, B, C, np.eye(plant.ninputs), np.eye(plant.noutputs))
controller = control.ss(A - B @ gain - correction @ (C - D @ gain), correction, -gain, 0)
np.savez(folder / "controller.npz", A=controller.A, B=controller.B, C=controller.C)

print(f"growth rate without control: {plant.poles().real.max():.4f}")
print(f"growth rate with control:    {plant.feedback(controller, sign=1).poles().real.max():.4f}")

# The small-gain theorem: the full flow is stabilized too if the model's error, times this gain, stays below 1.
sensitivity = controller.feedback(plant, sign=1)
responses = sensitivity(1j * np.geomspace(1e-3, 1e3, 2000), squeeze=False)
allowed = 1 / np.linalg.norm(responses, 2, axis=(0, 1)).max()
print(f"the controller bears an error of {allowed:.3g}, and the model's is {model['error']:.3g}")
