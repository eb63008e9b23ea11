"""Which agent a process is: the one that --role names, or the one that its rank gives."""

from collections.abc import Mapping

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from controlplane.model.names import agent_names
from vermilion.run.scenario import parse_agents

# The variables with the rank and with the number of ranks. Slurm's come last, because under an
# mpiexec inside a Slurm job they describe the job and not this process.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_NTASKS"),
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0


def _outside_srun(environment: Mapping[str, str]) -> bool:
    """A batch script, or salloc's shell, has rank 0 too, but is in no step that srun made."""
    step = environment.get("SLURM_STEP_ID", "")
    in_step = step.isdecimal() and int(step) < _FIRST_SPECIAL_STEP
    return "SLURM_JOB_ID" in environment and environment["SLURM_PROCID"] == "0" and not in_step


def choose_role(role: str | None, fabric: Fabric, environment: Mapping[str, str]) -> str:
    """Ranks go to the ToRs first, then to the switches."""
    if role is not None:
        name, *more = parse_agents(role, fabric)
        if more:
            raise InputError(f"--role names one agent, such as {name}; a process runs no more.")
        return name
    names = agent_names(fabric)
    for rank_key, size_key in _LAUNCHERS:
        if rank_key not in environment:
            continue
        if rank_key == "SLURM_PROCID" and _outside_srun(environment):
            raise InputError(
                "This is the Slurm job's own script or shell, which runs once, and not a task "
                f"that srun started; run `srun -n {len(names)} vermilion agent ...` in it, or "
                "give --role."
            )
        size = environment.get(size_key, str(len(names))).strip()
        if size != str(len(names)):
            raise InputError(
                f"{fabric.tors} ToRs and {fabric.switches} switches need {len(names)} processes, "
                f"and {size_key} is {size}; start them with -n {len(names)}."
            )
        rank = environment[rank_key].strip()
        if rank not in map(str, range(len(names))):
            raise InputError(f"{rank_key} is {rank!r}, not a rank from 0 to {len(names) - 1}.")
        return names[int(rank)]
    raise InputError(
        f"Give --role, such as tor-0 or switch-0, or start all {len(names)} agents with "
        f"`mpiexec -n {len(names)}` or `srun -n {len(names)}`."
    )
