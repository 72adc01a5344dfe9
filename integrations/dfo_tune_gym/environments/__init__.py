"""All that touches Gymnasium's environments: reading, checking, identifying and stepping them."""

from dfo_tune_gym.environments.task import STEP_CAP, Task, factory, make_env_batch, open_task

__all__ = ["STEP_CAP", "Task", "factory", "make_env_batch", "open_task"]
