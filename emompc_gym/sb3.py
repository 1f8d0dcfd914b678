"""A batched environment as a Stable-Baselines3 `VecEnv`. Needs the extra `rl`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from .environment.batch import BatchedPlantEnv
from .environment.guard.wrapper import BatchedGuard
from .environment.single import MOPlantEnv
from .errors import InputError

try:
    from stable_baselines3.common.vec_env import VecEnv
except ImportError as error:
    raise ImportError("emompc_gym.sb3 needs Stable-Baselines3: install emompc-gym with the extra [rl]") from error

__all__ = ["SB3VecEnv"]

Indices = int | Iterable[int] | None


class SB3VecEnv(VecEnv):
    """A batch of our environments as a Stable-Baselines3 `VecEnv`. It needs the extra `rl`.

    The info of an episode's last step also has `is_success`.

    Args:
        envs: what `gym.make_vec` gives for an id without "MO", in any autoreset mode and without wrappers; or that in
            a `Guard`.
    """

    def __init__(self, envs: Any) -> None:
        self._stepped, envs = envs, envs.env if isinstance(envs, BatchedGuard) else envs
        if not isinstance(envs, BatchedPlantEnv):
            raise InputError(
                f"SB3VecEnv takes what gym.make_vec gives for an emompc_gym id, without wrappers; not {envs!r:.80}"
            )
        if isinstance(envs.row(0), MOPlantEnv):
            raise InputError("Stable-Baselines3 needs a scalar reward: take the id without 'MO'")
        self.batch = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata["render_fps"] = envs.metadata["render_fps"]

    def reset(self) -> np.ndarray:
        if any(self._options):
            if not self.batch.get_state()["started"]:
                self._stepped.reset()
            for row, options in zip(np.eye(self.num_envs, dtype=bool), self._options, strict=True):
                observations, _ = self._stepped.reset(seed=self._seeds, options={**options, "reset_mask": row})
        else:
            observations, _ = self._stepped.reset(seed=self._seeds)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self._stepped.step(self._actions)
        ended, last = terminated | truncated, info.pop("final_obs", observations)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        _distribute(info, infos)
        for i in ended.nonzero()[0].tolist():
            infos[i] |= {"terminal_observation": last[i].copy(), "TimeLimit.truncated": bool(truncated[i])}
            infos[i]["is_success"] = bool(infos[i]["finished"])
        if ended.any() and self.batch.metadata["autoreset_mode"] != AutoresetMode.SAME_STEP:
            observations, _ = self._stepped.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.batch.render()

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        return [getattr(self.batch.row(i), attr_name) for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        if attr_name != "rho":
            raise InputError(f"of a batch's rows only rho can be set, not {attr_name!r}")
        rho = self.batch.rho
        rho[list(self._get_indices(indices))] = value
        self.batch.rho = rho

    def env_method(self, method_name: str, *method_args: Any, indices: Indices = None, **method_kwargs: Any) -> list:
        if method_name in ("step", "reset", "set_state"):
            raise InputError(f"a batch's rows cannot {method_name} one by one")
        if method_name in ("set_wrapper_attr", "__setattr__"):  # a row's methods are those of a copy
            self.set_attr(*method_args, indices=indices)  # type: ignore[misc]
            return [None for _ in self._get_indices(indices)]
        return [method(*method_args, **method_kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Indices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _distribute(columns: Mapping[str, Any], infos: list[dict[str, Any]]) -> None:
    """From Gymnasium's dict of masked arrays into a dict for each row."""
    for name, column in columns.items():
        if name != "final_info" and not name.startswith("_"):
            rows = columns["_" + name].nonzero()[0]
            for i, value in zip(rows.tolist(), column[rows], strict=True):
                infos[i][name] = value
    if "final_info" in columns:  # last, since the others are those of the next episode
        _distribute(columns["final_info"], infos)
