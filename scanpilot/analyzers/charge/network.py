"""A small classifier that is stored as readable JSON: linear weights, and one hidden layer beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scanpilot.errors import InputError, in_plain_words
from scanpilot.scan import Floats, Ints

MODEL_VERSION = 1
# Features are cut off at this many sd, so that an odd spectrum cannot give a wild answer.
CLIP_SDS = 5.0
STEPS, LEARNING_RATE = 400, 0.02


class Batches(NamedTuple):
    """For many examples: each step of the fit sees only `size` of them, drawn by their weights."""

    steps: int
    size: int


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
                kind=stored["kind"],
                charges=tuple(stored["charges"]),
                features=features,
                trained_on=stored["trained_on"],
                mean=scales[:, 0],
                sd=scales[:, 1],
                hidden=hidden,
                output=output,
            )
            trial = network.probabilities(np.zeros((len(network.charges) // output.shape[1], len(features))))
            if len(trial) != len(network.charges) or not np.isfinite(trial).all():
                raise ValueError("its weights do not fit its charges")
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(f"this is not a charge model: {in_plain_words(error)}") from None
        return network


def _softmax(scores: Floats) -> Floats:
    powers: Floats = np.exp(scores - scores.max(-1, keepdims=True))
    powers /= powers.sum(-1, keepdims=True)
    return powers


class _Descent:
    """Adam's state for one array of weights, which are pulled toward `home`."""

    def __init__(self, start: Floats, pull: float, anchored: bool) -> None:
        self.weights = start.copy()
        self._pull = pull
        self._home = start if anchored else np.zeros_like(start)
        self._momentum = np.zeros_like(start)
        self._square = np.zeros_like(start)

    def step(self, gradient: Floats, count: int, steps: int) -> None:
        gradient = gradient + self._pull * (self.weights - self._home)
        self._momentum += 0.1 * (gradient - self._momentum)
        self._square += 0.01 * (gradient**2 - self._square)
        scale = np.sqrt(self._square / (1 - 0.99**count)) + 1e-8
        self.weights -= LEARNING_RATE * (1 - count / steps) * self._momentum / scale


def refit(
    start: Network,
    features: Floats,
    right: Ints,
    weights: Floats,
    pull: float,
    anchored: bool,
    batches: Batches | None = None,
) -> Network:
    """Maximise the weighted likelihood of the `right` positions in `charges`, by Adam.

    The weights are pulled toward zero, or if `anchored` toward those of `start`.
    """
    all_inputs, all_wanted = start.inputs(features), np.eye(len(start.charges))[right]
    hidden, output = _Descent(start.hidden, pull, anchored), _Descent(start.output, pull, anchored)
    seen: Sequence[slice] | Ints = [slice(None)] * STEPS
    share = weights[:, None] / weights.sum()
    if batches:
        seen = np.random.default_rng(0).choice(len(right), batches, p=share.ravel())
        share = np.full((batches.size, 1), 1 / batches.size)
    for count, examples in enumerate(seen, 1):
        inputs, wanted = all_inputs[examples].reshape(-1, len(start.features) + 1), all_wanted[examples]
        units = np.tanh(inputs @ hidden.weights)
        joined = np.concatenate([inputs, units], axis=1)
        probabilities = _softmax((joined @ output.weights).reshape(wanted.shape))
        error = (share * (probabilities - wanted)).reshape(len(inputs), -1)
        unit_error = error @ output.weights[inputs.shape[1] :].T * (1 - units**2)
        hidden.step(inputs.T @ unit_error, count, len(seen))
        output.step(joined.T @ error, count, len(seen))
    return replace(start, hidden=hidden.weights, output=output.weights)


def blank(
    kind: str, charges: tuple[int, ...], names: tuple[str, ...], features: Floats, units: int
) -> Network:
    """Return an untrained network whose scales suit these features."""
    flat = features.reshape(-1, len(names))
    return Network(
        kind=kind,
        charges=charges,
        features=names,
        trained_on="",
        mean=flat.mean(0),
        sd=flat.std(0) + 1e-3,
        hidden=np.random.default_rng(0).normal(0, len(names) ** -0.5, (len(names) + 1, units)),
        output=np.zeros((len(names) + 1 + units, len(charges) // features.shape[1])),
    )
