#!/bin/bash
# A study on MPI ranks. Shortly before its time limit the job saves and requeues itself,
# unless it made no progress.
#
#     sbatch --ntasks=256 --time=4:00:00 slurm/study.sbatch STUDY.toml OUT.h5 [options of smc study run]
#
# Submit from a shell in which `smc` works. SMC_SRUN_OPTIONS replaces --mpi=pmi2, which suits
# MPICH; Open MPI wants --mpi=pmix.
#
#SBATCH --job-name=smc-study
#SBATCH --ntasks=32
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

study=${1:?give the study file and the output}
output=${2:?give the study file and the output}
shift 2
# An interactive srun shell passes on the variables of its own job step.
unset "${!SLURM_STEP_@}" "${!SLURM_PTY_@}" PMI_SIZE PMI_RANK PMI_FD PMI_JOBID PMIX_RANK PMIX_NAMESPACE
# Left alone, BLAS starts a thread per core in every rank as it loads.
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
read -ra srun_options <<<"${SMC_SRUN_OPTIONS:---mpi=pmi2}"

# The warning comes to this shell alone, so it can tell a time limit from a full disk or scancel.
warned=false
step=
trap 'warned=true; [ -z "$step" ] || kill -USR1 "$step"' USR1

attempts=3

saved() { smc study status "$output" 2>&1; }
saved_before=
[ "${SLURM_RESTART_COUNT:-0}" -eq 0 ] || saved_before=$(saved)

# Killed MPICH ranks leave shared memory named after the job and step, on which a launch with the
# same numbers dies or hangs. Steps count from 0 again after a requeue, so skip those of earlier runs.
for _ in $(seq $((attempts * ${SLURM_RESTART_COUNT:-0}))); do
    srun --nodes=1 --ntasks=1 --mpi=none true
done

# MPI sometimes dies as it starts, and so may a rank. Each attempt goes on from the checkpoints.
for attempt in $(seq "$attempts"); do
    srun --kill-on-bad-exit "${srun_options[@]}" smc study run "$study" -o "$output" "$@" &
    step=$!
    while kill -0 "$step" 2>/dev/null; do wait "$step"; done
    wait "$step"
    status=$?
    step=

    if [ "$status" -eq 0 ] || [ "$status" -eq 2 ]; then break; fi
    if [ "$status" -eq 1 ] && [[ $(saved) == *": finished: "* ]]; then break; fi
    if $warned; then
        # smc itself exits with 2 if it made no progress, but a killed step cannot say so.
        if [ "$status" -ne 75 ] && [ "$(saved)" = "$saved_before" ]; then
            echo "Close to the time limit, with no progress: give the job more time." >&2
            exit 2
        fi
        echo "Close to the time limit: requeueing."
        scontrol requeue "$SLURM_JOB_ID"
        exit 75
    fi
    if [ "$status" -eq 75 ]; then break; fi
    echo "Attempt $attempt ended with status $status (restart ${SLURM_RESTART_COUNT:-0})." >&2
done
exit "$status"
