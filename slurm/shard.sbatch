#!/bin/bash
# One task of the job array that array.sh submits: a shard of a study, without MPI.
# Shortly before its time limit the task saves and requeues itself, unless it made no progress.
#
#     sbatch --array=3,7 slurm/shard.sbatch STUDY.toml OUT.h5 SHARDS [options of smc study run]
#
#SBATCH --job-name=smc-shard
#SBATCH --ntasks=1
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

usage="give the study file, the output and the number of shards"
study=${1:?$usage}
output=${2:?$usage}
shards=${3:?$usage}
shift 3
# An interactive srun shell passes on the variables of its own job step.
unset "${!SLURM_STEP_@}" "${!SLURM_PTY_@}" PMI_SIZE PMI_RANK PMI_FD PMI_JOBID PMIX_RANK PMIX_NAMESPACE

smc study run "$study" -o "$output" --shard "$SLURM_ARRAY_TASK_ID/$shards" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" "$@" &
run=$!
warned=false
trap 'warned=true; kill -USR1 "$run"' USR1
while kill -0 "$run" 2>/dev/null; do wait "$run"; done
wait "$run"
status=$?

# A run that made no progress exits with 2, not 75. One that the warning killed as it started
# cannot tell, and gets one more chance.
if [ "$status" -gt 128 ] && [ "${SLURM_RESTART_COUNT:-0}" -eq 0 ] && $warned; then status=75; fi
if $warned && [ "$status" -eq 75 ]; then
    echo "Close to the time limit: requeueing."
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
