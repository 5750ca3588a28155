#!/bin/bash
# Solves one case over as many allocations as it takes. See docs/batch-jobs.md.
#
#   sbatch [--ntasks=64 --time=4:00:00 ...] mpi_scripts/solve.slurm CASE.toml [RESULT.h5] [arguments of `run`]
#
# STIXPETSC     the command (default: .venv/bin/stixpetsc if it exists here, else stixpetsc on PATH)
# LAUNCHER      what starts the ranks (default: srun), as in "srun --mpi=pmix"
# MAX_RESTARTS  how often to requeue at most (default: 20)
#
#SBATCH --job-name=stixpetsc
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Slurm sends this to the ranks, and not to this shell, five to six minutes before the time is up.
#SBATCH --signal=USR1@300

set -u

if [ $# -lt 1 ]; then
    echo "usage: sbatch solve.slurm CASE.toml [RESULT.h5] [arguments of stixpetsc run]" >&2
    exit 2
fi
case_file=$1
shift
result=${case_file%.*}.h5
if [ $# -gt 0 ] && [[ $1 != -* ]]; then
    result=$1
    shift
fi
checkpoint=${result%.h5}.checkpoint.h5

if [ -z "${STIXPETSC:-}" ]; then
    STIXPETSC=stixpetsc
    [ -x .venv/bin/stixpetsc ] && STIXPETSC=$PWD/.venv/bin/stixpetsc
fi
read -r -a launcher <<<"${LAUNCHER:-srun}"
restarts=${SLURM_RESTART_COUNT:-0}

# SIGTERM means scancel or preemption. This shell waits for the ranks to save, and leaves any requeuing to Slurm.
terminated=false
trap 'terminated=true' TERM
# `scancel --full --signal=USR1` reaches this shell as well as the ranks.
trap : USR1

"${launcher[@]}" "$STIXPETSC" run "$case_file" --out "$result" --checkpoint "$checkpoint" "$@"
status=$?

if [ $status -ne 75 ] || $terminated; then
    exit $status
fi
if [ "$restarts" -ge "${MAX_RESTARTS:-20}" ]; then
    echo "Not finished after $restarts restarts. Submit the same command again to resume from $checkpoint." >&2
elif ! scontrol requeue "$SLURM_JOB_ID"; then
    echo "Slurm would not requeue the job. Submit the same command again to resume from $checkpoint." >&2
fi
exit 75
