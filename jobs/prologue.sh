#!/usr/bin/env bash
# Sourced by every template: loads the site's settings and defines what the templates share.

# shellcheck source=site.sh
source "${RANDRES_SITE:-$RANDRES_CHECKOUT/jobs/site.sh}"
# Only now, because the scripts behind `module` and `conda activate` do not survive these.
set -euo pipefail

# Since SLURM 22.05, srun does not always inherit this from the job. It is for srun alone: an mpiexec starts its
# daemons through srun, which would then confine all of a node's ranks to the CPUs of one task.
if [[ ${RANDRES_LAUNCHER:-} =~ ^([^ ]*/)?srun( |$) ]]; then
    export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
fi
# Otherwise srun lets the ranks wait for one that has died.
export SLURM_KILL_BAD_EXIT=${SLURM_KILL_BAD_EXIT:-1}

# Some releases of 23.02 leave SLURM_NTASKS unset. The tasks of each node are listed as in "32(x3),16".
tasks=$(($(sed -E 's/\(x([0-9]+)\)/*\1/g; s/,/+/g' <<<"${SLURM_NTASKS:-$SLURM_TASKS_PER_NODE}")))

# on_all_tasks COMMAND ARGUMENTS: become `randres COMMAND ARGUMENTS`, with a rank for each task of the job.
on_all_tasks() {
    local launcher
    read -ra launcher <<<"${RANDRES_LAUNCHER:-}"
    if ((${#launcher[@]})); then
        exec "${launcher[@]}" "$RANDRES_VENV/bin/randres" "$@"
    fi
    exec "$RANDRES_VENV/bin/randres" "$@" --ranks "$tasks"
}

# This job's value for --part; outside an array, the whole.
array_part() {
    local first=${SLURM_ARRAY_TASK_MIN:-0} last=${SLURM_ARRAY_TASK_MAX:-0} count=${SLURM_ARRAY_TASK_COUNT:-1}
    if ((last - first + 1 != count)); then
        echo "--array has gaps, so some points would belong to no job. Give a whole range, such as 0-9." >&2
        return 2
    fi
    echo "$((${SLURM_ARRAY_TASK_ID:-0} - first))/$count"
}
