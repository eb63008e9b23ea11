#!/bin/sh
# A cluster as a Slurm job. Submit it from a folder that the nodes share, with `vermilion` on PATH:
#
#   sbatch configs/hosts.sbatch                                   # configs/hosts.toml, for 30 s
#   sbatch --nodes 4 configs/hosts.sbatch cluster.toml --duration 10min
#
# The file gives the fabric's size, and what follows it goes to every `vermilion agent`.

#SBATCH --job-name=vermilion
#SBATCH --nodes=1
#SBATCH --exclusive

set -eu
[ $# -gt 0 ] || set -- configs/hosts.toml --duration 30s
config=$1
shift

# Keys for this job alone.
keys=$(mktemp -d "$PWD/.keys-XXXXXX")
trap 'rm -r "$keys"' EXIT
trap 'exit 143' TERM
vermilion keys --config "$config" --keys "$keys" >/dev/null
agents=$(($(ls "$keys"/tor-*.key "$keys"/switch-*.key | wc -l)))

# Agents mostly sleep, so there may be more of them than cores.
srun --ntasks="$agents" --overcommit --cpu-bind=none \
    vermilion agent --config "$config" --hosts "$SLURM_JOB_NODELIST" --keys "$keys" "$@"
