#!/bin/bash
# Submits a study as a job array, and a merge that waits for it. It needs no MPI.
#
#     slurm/array.sh STUDY.toml OUT.h5 SHARDS[%AT_ONCE] [options of sbatch] [-- options of smc study run]
#
# 50%8 makes 50 shards, of which 8 run at a time.
# Submit from a shell in which `smc` works. The same command goes on with a stopped study.
set -euo pipefail

usage="give the study file, the output and the number of shards"
study=${1:?$usage}
output=${2:?$usage}
shards=${3:?$usage}
shift 3
if ! [[ $shards =~ ^([1-9][0-9]*)(%[1-9][0-9]*)?$ ]]; then
    echo "array.sh: the number of shards is '$shards': give a positive whole number, as in 50 or 50%8." >&2
    exit 2
fi
shards=${BASH_REMATCH[1]}
throttle=${BASH_REMATCH[2]}
sbatch_options=()
while [ $# -gt 0 ] && [ "$1" != -- ]; do
    case $1 in
    --array* | -a*)
        echo "array.sh: it sets $1 by itself. To run 8 shards at a time, give $shards%8 as their number." >&2
        exit 2
        ;;
    esac
    sbatch_options+=("$1")
    shift
done
[ $# -eq 0 ] || shift
here=$(dirname "$0")

# An interactive srun shell passes on the variables of its own job step.
unset "${!SLURM_STEP_@}" "${!SLURM_PTY_@}" PMI_SIZE PMI_RANK PMI_FD PMI_JOBID PMIX_RANK PMIX_NAMESPACE

# A typo or a bad measure should show now, not after a night in the queue. A point that fails (1),
# or is too slow to try here (124), is no reason to hold back the others.
status=0
timeout --foreground "${SMC_DRY_RUN_SECONDS:-60}" smc study run --dry-run "$study" "$@" || status=$?
case $status in
0 | 1) ;;
124) echo "array.sh: the trial point takes too long, so the measures are not checked." >&2 ;;
*) exit "$status" ;;
esac

submit() { sbatch --parsable ${sbatch_options[@]+"${sbatch_options[@]}"} "$@" | cut -d';' -f1; }
array=$(submit --array="0-$((shards - 1))$throttle" "$here/shard.sbatch" "$study" "$output" "$shards" "$@")
merge=$(submit --dependency="afterany:$array" "$here/merge.sbatch" "$output")
echo "Submitted the shards as job $array and the merge as job $merge."
