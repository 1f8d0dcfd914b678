"""Controllers whose decision is a formula, perhaps around a network. It becomes machine code, as EMOMPC's does."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..codegen.jit import direct, jit
from ..codegen.kernel import call
from ..codegen.reference import pinned, reference_at
from ..codegen.wide import LONG, add_long_rows, aligned_copy, padded
from ..common.checks import DOUBLE, SINGLE, Floats, Integers, Singles
from ..common.copies import Linked
from ..problem.symbols import column, compiled, named_symbols
from .base import Controller


class Network(NamedTuple):
    """Each layer is a matrix whose last row is its bias. All but the last are followed by tanh."""

    inputs: ca.SX
    layers: Sequence[Floats]
    outputs: ca.SX  # symbols


class _Workspace(NamedTuple):
    before: int = 0  # the addresses of the code for the network's inputs, and of that for the results
    after: int = 0
    layers: Floats = np.zeros((0, 0, 0))  # padded with zeros to one size
    given: Floats = np.zeros(0)  # the observation, rho, the memory, and the network's outputs
    values: Floats = np.zeros(0)
    sums: Floats = np.zeros(0)
    results: Floats = np.zeros(0)  # the action and the memory


_workspace_at = reference_at(_Workspace())


class Formula(Linked):
    """The `action` and the next `memory`, as expressions of the symbols `given`: observation, rho and memory.

    The action is cut to [-1, 1].
    """

    def __init__(self, given: ca.SX, action: Any, memory: Any = None, network: Network | None = None) -> None:
        inputs, self._layers, outputs = network or Network(column(0), (), column(None))
        results = [column(action), column(memory)]
        self._before, self._after = compiled([given], [inputs]), compiled([given, outputs], results)
        self._sizes = given.numel() + outputs.numel(), inputs.numel(), column(results).numel()
        self._link()

    def _link(self) -> None:
        given, inputs, results = self._sizes
        width = padded(max([inputs, *(layer.shape[1] for layer in self._layers)]), LONG)
        layers = np.zeros((len(self._layers), width + 1, width))
        for target, layer in zip(layers, self._layers, strict=True):
            target[: len(layer) - 1, : layer.shape[1]], target[-1, : layer.shape[1]] = layer[:-1], layer[-1]
        arrays = map(aligned_copy, [layers, *map(np.zeros, (given, width, width, results))])
        workspace = _Workspace._make([self._before.address, self._after.address, *arrays])
        self._pins = pinned(workspace), workspace
        self.address = self._pins[0].ctypes.data

    @functools.cached_property
    def decide_one(self) -> Callable[..., bool]:
        """`_decide`, for a float32 observation."""
        single, double = np.zeros(1, np.float32), np.zeros(1)
        return direct(_decide, single, double, single, double, self.address)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("decide_one", "_pins")}


class CompiledController(Controller):
    """For two objectives. A subclass calls `_symbols`, and sets `_formula`."""

    _formula: Formula

    def _symbols(self, memory: int = 0) -> tuple[ca.SX, dict[str, ca.SX], ca.SX, ca.SX]:
        """All that a formula is given; and then apart the observation by name, rho, and the memory."""
        observation, rho, kept = named_symbols(self._legend.names), ca.SX.sym("rho"), ca.SX.sym("memory", memory)
        self._memory, self._memory_size = np.zeros(memory), memory
        seen = dict(zip(self._legend.names, observation.elements(), strict=True))
        return column([observation, rho, kept]), seen, rho, kept

    def reset(self) -> None:
        super().reset()
        self._memory = np.zeros(self._memory_size)

    @property
    def _follows_an_episode(self) -> bool:
        return super()._follows_an_episode or self._memory_size > 0

    def __call__(self, observation: ArrayLike, info: Mapping[str, Any] | None = None) -> Singles:
        # The usual case goes straight to the kernel.
        if (
            type(observation) is np.ndarray
            and (observation.dtype is SINGLE or observation.dtype is DOUBLE)
            and observation.shape == self._observation_shape
            and self._weights.ndim == self._memory.ndim == 1
            and self._schedule is None
        ):
            action, formula = np.empty(self._setting.actions, SINGLE), self._formula
            kernel = formula.decide_one if observation.dtype is SINGLE else _decide
            if kernel(observation, self._weights, action, self._memory, formula.address):
                self._steps += 1
                return action
        return self._act(observation, info=info)

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        count, memory = len(steps), np.atleast_2d(self._memory)
        memory = memory * (steps[:, np.newaxis] > 0) if len(memory) == count else np.zeros((count, self._memory_size))
        actions = np.full((count, self._setting.actions), np.nan, np.float32)
        _decide_rows(observations, weights, actions, memory, self._formula.address)
        self._memory = memory[0] if count == 1 else memory
        return actions


@jit
def _decide(observation: np.ndarray, weights: Floats, action: Singles, memory: Floats, address: int) -> bool:
    """Write the action and update the memory. Where they are no numbers it changes nothing, and returns False."""
    workspace = _workspace_at(address)
    given, values, sums, results = workspace.given, workspace.values, workspace.sums, workspace.results
    for i in range(len(observation)):
        given[i] = observation[i]
        if not math.isfinite(given[i]):
            return False
    given[len(observation)] = weights[1]
    first_output = len(observation) + 1 + len(memory)
    for i in range(len(memory)):
        given[len(observation) + 1 + i] = memory[i]

    call(workspace.before, (given, values))
    for number in range(len(workspace.layers)):
        layer = workspace.layers[number]
        for j in range(len(sums)):
            # A network is trained on inputs in single precision. The other form is tanh's, and faster.
            values[j] = 1 - 2 / (math.exp(2 * sums[j]) + 1) if number else np.float32(values[j])
            sums[j] = layer[len(sums), j]
        add_long_rows(sums, 1.0, values, layer[: len(sums)])
    for j in range(len(given) - first_output):
        given[first_output + j] = np.float32(sums[j])
    call(workspace.after, (given, results))
    for j in range(len(values)):
        values[j] = 0  # the inputs are fewer

    for each in results:
        if math.isnan(each):
            return False
    for j in range(len(action)):
        action[j] = min(1.0, max(-1.0, results[j]))
    for i in range(len(memory)):
        memory[i] = results[len(action) + i]
    return True


@jit
def _decide_rows(observations: Floats, weights: Floats, actions: Singles, memory: Floats, address: int) -> None:
    for i in range(len(observations)):
        _decide(observations[i], weights[min(i, len(weights) - 1)], actions[i], memory[i], address)
