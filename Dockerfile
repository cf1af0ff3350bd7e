# docker build -t randres .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" randres run case.toml --ranks 4 -o results
ARG BASE=debian:12-slim

FROM ${BASE} AS libraries
# SciPy and Matplotlib come from PyPI below, because Debian's bring a C++ compiler and Boost with them.
COPY scripts/debian-packages.txt /tmp/
RUN apt-get update \
    && grep -v -e scipy -e matplotlib /tmp/debian-packages.txt \
        | DEBIAN_FRONTEND=noninteractive xargs apt-get install --yes --no-install-recommends \
    && rm -rf /var/lib/apt/lists/* /tmp/debian-packages.txt

FROM libraries AS package
COPY pyproject.toml README.md LICENSE CITATION.cff /source/
COPY randres_hpc /source/randres_hpc
RUN python3 -m venv --system-site-packages /opt/randres \
    && /opt/randres/bin/pip install --no-cache-dir /source "$(/opt/randres/bin/pip freeze | grep '^numpy==')" \
    && /opt/randres/bin/randres compile --all

FROM libraries
COPY --from=package /opt/randres /opt/randres
RUN useradd --create-home --uid 1000 randres && install --directory --owner randres /data
# HOME: any --user can write there. No single copy: containers forbid one process to read another's memory.
# No user site: Apptainer mounts the home folder, whose Python packages would take the place of the image's.
ENV PATH=/opt/randres/bin:$PATH \
    HOME=/tmp \
    PYTHONNOUSERSITE=1 \
    OMPI_MCA_btl_vader_single_copy_mechanism=none
USER randres
WORKDIR /data
ENTRYPOINT ["randres"]
CMD ["--help"]
