"""A small classifier that is stored as readable JSON: linear weights, and one hidden layer beside them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanpilot.errors import InputError
from scanpilot.scan import Floats, Ints

MODEL_VERSION = 1
# Features are cut off at this many sd, so that an odd spectrum cannot give a wild answer.
CLIP_SDS = 5.0
STEPS, LEARNING_RATE = 400, 0.02


@dataclass(frozen=True)
class Network:
    """Input is one row of features that scores every charge, or a row for each charge that scores it."""

    kind: str
    charges: tuple[int, ...]
    features: tuple[str, ...]
    trained_on: str
    mean: Floats
    sd: Floats
    hidden: Floats  # [feature and a constant, unit]
    output: Floats  # [feature, a constant and then unit, score]

    def inputs(self, features: Floats) -> Floats:
        scaled = np.minimum(np.maximum((features - self.mean) / self.sd, -CLIP_SDS), CLIP_SDS)
        return np.concatenate([scaled, np.ones((*scaled.shape[:-1], 1))], axis=-1)

    def probabilities(self, features: Floats) -> Floats:
        """Return the probability of each charge, from features of shape [..., row, feature]."""
        inputs = self.inputs(features)
        scores = np.concatenate([inputs, np.tanh(inputs @ self.hidden)], axis=-1) @ self.output
        return _softmax(scores.reshape(*features.shape[:-2], -1))

    def to_json(self) -> dict[str, Any]:
        def rounded(values: Floats) -> list[float]:
            return [float(f"{value:.4g}") for value in values]

        names = [*self.features, "constant", *(f"unit {n}" for n in range(self.hidden.shape[1]))]
        return {
            "version": MODEL_VERSION,
            "kind": self.kind,
            "trained_on": self.trained_on,
            "charges": self.charges,
            "mean_and_sd": dict(zip(self.features, map(rounded, np.c_[self.mean, self.sd]), strict=True)),
            "output": dict(zip(names, map(rounded, self.output), strict=True)),
            "hidden": dict(zip(names, map(rounded, self.hidden), strict=False)),
        }

    @classmethod
    def from_json(cls, stored: Any) -> "Network":
        try:
            if stored["version"] > MODEL_VERSION:
                raise InputError(f"the model is of version {stored['version']}: upgrade scanpilot")
            features = tuple(stored["mean_and_sd"])
            scales, hidden, output = (
                np.array(list(stored[part].values()), float) for part in ("mean_and_sd", "hidden", "output")
            )
            network = cls(
                stored["kind"],
                tuple(stored["charges"]),
                features,
                stored["trained_on"],
                scales[:, 0],
                scales[:, 1],
                hidden,
                output,
            )
            trial = network.probabilities(np.zeros((len(network.charges) // output.shape[1], len(features))))
            if len(trial) != len(network.charges) or not np.isfinite(trial).all():
                raise ValueError("its weights do not fit its charges")
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(f"this is not a charge model: {type(error).__name__}: {error}") from None
        return network


def _softmax(scores: Floats) -> Floats:
    powers: Floats = np.exp(scores - scores.max(-1, keepdims=True))
    powers /= powers.sum(-1, keepdims=True)
    return powers


def refit(
    start: Network, features: Floats, right: Ints, weights: Floats, pull: float, anchored: bool
) -> Network:
    """Maximise the weighted likelihood of the `right` positions in `charges`, by Adam.

    The weights are pulled toward zero, or if `anchored` toward those of `start`.
    """
    inputs = start.inputs(features).reshape(-1, len(start.features) + 1)
    wanted, share = np.eye(len(start.charges))[right], weights[:, None] / weights.sum()
    parts = [start.hidden.copy(), start.output.copy()]
    homes = [part * anchored for part in parts]
    momenta, squares = ([np.zeros_like(part) for part in parts] for _ in range(2))
    for count in range(1, STEPS + 1):
        units = np.tanh(inputs @ parts[0])
        joined = np.concatenate([inputs, units], axis=1)
        error = (share * (_softmax((joined @ parts[1]).reshape(wanted.shape)) - wanted)).reshape(
            len(inputs), -1
        )
        gradients = [inputs.T @ (error @ parts[1][inputs.shape[1] :].T * (1 - units**2)), joined.T @ error]
        for part, home, gradient, momentum, square in zip(
            parts, homes, gradients, momenta, squares, strict=True
        ):
            gradient += pull * (part - home)
            momentum += 0.1 * (gradient - momentum)
            square += 0.01 * (gradient**2 - square)
            part -= (
                LEARNING_RATE * (1 - count / STEPS) * momentum / (np.sqrt(square / (1 - 0.99**count)) + 1e-8)
            )
    return replace(start, hidden=parts[0], output=parts[1])


def blank(
    kind: str, charges: tuple[int, ...], names: tuple[str, ...], features: Floats, units: int
) -> Network:
    """Return an untrained network whose scales suit these features."""
    flat, random = features.reshape(-1, len(names)), np.random.default_rng(0)
    hidden = random.normal(0, len(names) ** -0.5, (len(names) + 1, units))
    output = np.zeros((len(names) + 1 + units, len(charges) // features.shape[1]))
    return Network(kind, charges, names, "", flat.mean(0), flat.std(0) + 1e-3, hidden, output)
