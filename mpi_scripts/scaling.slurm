#!/bin/bash
# A scaling study on 1, 2, 4, ... ranks up to the whole allocation. See docs/performance.md.
#
#   sbatch [--ntasks=128 --time=2:00:00 ...] mpi_scripts/scaling.slurm [CASE.toml] [arguments of scaling.py]
#
# Submit it from the checkout's root: Slurm runs a copy of this file, which cannot tell where the scripts are.
#
# PYTHON    default: .venv/bin/python if it exists here, else python3
# LAUNCHER  what starts {ranks} ranks, on at most {nodes} nodes (default: srun), as in "mpirun -n {ranks}"
#
#SBATCH --job-name=stixpetsc-scaling
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
# Another job on these nodes would disturb the times.
#SBATCH --exclusive

set -eu

if [ ! -f mpi_scripts/scaling.py ]; then
    echo "scaling.slurm: submit it from the root of the stixpetsc checkout" >&2
    exit 2
fi
if [ -z "${PYTHON:-}" ]; then
    PYTHON=python3
    [ -x .venv/bin/python ] && PYTHON=$PWD/.venv/bin/python
fi
tasks=${SLURM_NTASKS:?run it with sbatch}
nodes=${SLURM_JOB_NUM_NODES:-1}
default_launcher='srun --nodes={nodes} --ntasks={ranks} --cpus-per-task=1 --kill-on-bad-exit=1'

ranks=()
for ((count = 1; count < tasks; count *= 2)); do
    ranks+=("$count")
done

# The caller's arguments come last, so that they override these.
exec "$PYTHON" mpi_scripts/scaling.py --ranks "${ranks[@]}" "$tasks" --cores "$tasks" \
    --ranks-per-node $(((tasks + nodes - 1) / nodes)) --launcher "${LAUNCHER:-$default_launcher}" \
    --out "output/scaling-${SLURM_JOB_ID:-local}" "$@"
