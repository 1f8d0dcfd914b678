"""Build the shipped plants' backups again:  python libraries/rebuild_backups.py [race] [hotlap] [hotlap-model]"""

import sys
from pathlib import Path

import gymnasium as gym

from emompc_gym.environment.guard.providing import for_all_courses
from emompc_gym.environment.single import unwrap
from emompc_gym.explicit.loop.pool import Job, stage_bar
from emompc_gym.explicit.validation.report import guard_shortfall
from emompc_gym.pareto.solve import thread_count

PLANTS: dict[str, tuple[str, dict]] = {
    "race": ("emompc_gym/RaceTrack-v0", {}),
    "hotlap": ("emompc_gym/HotLap-v0", {}),
    "hotlap-model": ("emompc_gym/HotLap-v0", {"vehicle": "model"}),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PLANTS:
        env = unwrap(gym.make(PLANTS[name][0], **PLANTS[name][1]))
        with stage_bar(True) as bar:
            backup = for_all_courses(env, Job(thread_count(None, "native"), bar=bar, stage=name))
        backup.save(Path(__file__).parent / "backups" / f"{name}.npz")
        print(f"{name}: N = {backup.steps}, {guard_shortfall(backup.figures) or 'no fault'}; {dict(backup.figures)}")
