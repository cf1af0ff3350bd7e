#!/usr/bin/env bash
# Strong, weak or group scaling on 1, 2, 4, ... ranks, up to the job's tasks. Arguments go to benchmarks/scaling.py.
#   jobs/submit --nodes 4 jobs/scaling.sbatch strong --unknowns 4000000 -o scaling
#   jobs/submit --nodes 4 jobs/scaling.sbatch weak --unknowns 50000 -o scaling
#   jobs/submit --nodes 4 jobs/scaling.sbatch groups --unknowns 200000 --points 256 -o scaling
#SBATCH --job-name=randres-scaling
#SBATCH --output=%x-%j.out
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --exclusive
#SBATCH --time=04:00:00
# shellcheck source=prologue.sh
source "${RANDRES_CHECKOUT:?submit this template with jobs/submit}/jobs/prologue.sh"

exec "$RANDRES_VENV/bin/python" "$RANDRES_CHECKOUT/benchmarks/scaling.py" "$@" \
    --max-ranks "$tasks" --ranks-per-node "${SLURM_TASKS_PER_NODE%%[(,]*}" --launcher "${RANDRES_LAUNCHER:-}"
