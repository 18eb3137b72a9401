#!/bin/bash
# Answers a file of queries, and goes on in a requeued job when time runs out.
# The arguments are those of `dibit query`; sbatch's own options give the allocation:
#   sbatch -N 4 --ntasks-per-node 8 -c 4 -t 2:00:00 slurm/query.sbatch data.index queries.fbin -o found.tsv
# DIBIT names the program, DIBIT_MPI the plugin for srun --mpi, and DIBIT_REQUEUES how often to requeue.
#SBATCH --job-name=dibit-query
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
: "${SLURM_JOB_ID:?submit this script with sbatch}"

# Named after the arguments, so that submitting them again resumes as a requeue does.
task=${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
checkpoint=dibit-query-$(printf '%s\0' "$@" | sha256sum | cut -c 1-12)$task.checkpoint
threads=${SLURM_CPUS_PER_TASK:-1}
srun --mpi="${DIBIT_MPI:-pmix}" --cpus-per-task="$threads" --wait=60 \
    "${DIBIT:-$(command -v dibit || echo build/dibit)}" query --threads "$threads" --checkpoint "$checkpoint" "$@" &
step=$!

# The signal cuts `wait` short; srun passes it on to the ranks, which save and exit with 75.
trap 'signalled=1; kill -USR1 "$step"' USR1
signalled=1
while ((signalled)); do
    signalled=0
    wait "$step"
    status=$?
done

# 138: the signal came while the ranks were still starting.
if ((status == 75 || status == 138)); then
    if ((${SLURM_RESTART_COUNT:-0} < ${DIBIT_REQUEUES:-50})); then
        # One task of a job array has the id of the whole array as its SLURM_JOB_ID.
        scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}$task"
    else
        echo "dibit: the job has used up its requeues (DIBIT_REQUEUES); submit it again to resume" >&2
    fi
fi
rmdir "$checkpoint" 2>/dev/null
exit "$status"
