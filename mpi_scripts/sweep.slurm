#!/bin/bash
# Runs a sweep over as many allocations as it takes. See docs/sweeps.md.
#
#   sbatch [--ntasks=64 --time=4:00:00 ...] mpi_scripts/sweep.slurm CASE.toml SWEEP.h5 [arguments of `sweep`]
#
# STIXPETSC, LAUNCHER and MAX_RESTARTS are as in solve.slurm. Every node must see the folder of SWEEP.h5.
#
#SBATCH --job-name=stixpetsc-sweep
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@120

set -u

if [ $# -lt 2 ] || [[ $2 == -* ]]; then
    echo "usage: sbatch sweep.slurm CASE.toml SWEEP.h5 [arguments of stixpetsc sweep]" >&2
    exit 2
fi
restarts=${SLURM_RESTART_COUNT:-0}
words=(sweep "$1" --out "$2")
for word in "${@:3}"; do
    # In a requeued job, these would undo the work of its earlier allocations.
    if [ "$restarts" -eq 0 ] || [[ $word != --overwrite && $word != --retry-failed ]]; then
        words+=("$word")
    fi
done

default=stixpetsc
[ -x .venv/bin/stixpetsc ] && default=$PWD/.venv/bin/stixpetsc
read -r -a launcher <<<"${LAUNCHER:-srun}"

# After scancel or preemption, the ranks get time to stop, and any requeuing is Slurm's choice.
cancelled=false
trap 'cancelled=true' TERM
trap : USR1

"${launcher[@]}" "${STIXPETSC:-$default}" "${words[@]}"
status=$?

if [ $status -eq 75 ] && ! $cancelled; then
    if [ "$restarts" -ge "${MAX_RESTARTS:-20}" ] || ! scontrol requeue "$SLURM_JOB_ID"; then
        echo "Points remain, and the job was not requeued. Submit it again, without --overwrite, to go on." >&2
    fi
fi
exit $status
