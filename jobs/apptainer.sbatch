#!/usr/bin/env bash
# `randres run` from the container image (RANDRES_IMAGE in site.sh), with nothing installed on the cluster.
#   jobs/submit jobs/apptainer.sbatch airfoil.toml -o results
# One node, so that the image's own MPI starts the ranks and need not match the cluster's. With --array, each job
# takes its part of the points, which spreads a sweep over many nodes.
# To make the image: docker save -o randres.tar randres && apptainer build randres.sif docker-archive://randres.tar
#SBATCH --job-name=randres-apptainer
#SBATCH --output=%x-%j.out
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --exclusive
#SBATCH --time=02:00:00
# shellcheck source=prologue.sh
source "${RANDRES_CHECKOUT:?submit this template with jobs/submit}/jobs/prologue.sh"

part=$(array_part)
# --cleanenv: seeing SLURM's variables, the MPI inside would look for an srun that the image does not have.
exec apptainer exec --cleanenv --bind "$PWD" --pwd "$PWD" "$RANDRES_IMAGE" \
    randres run "$@" --ranks "$tasks" --part "$part"
