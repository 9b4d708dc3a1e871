# Build from the project's root:
#   docker build -f docker/Dockerfile -t fraclap .
#   docker build -f docker/Dockerfile -t fraclap --build-arg BASE=dolfinx/dolfinx:stable .
ARG BASE=debian:13-slim
FROM ${BASE}

# make_venv.sh takes the base's DOLFINx, and installs Debian's if there is none.
COPY . /opt/fraclap
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates \
    && PIP_NO_CACHE_DIR=1 bash /opt/fraclap/scripts/make_venv.sh \
    && rm -rf /var/lib/apt/lists/*

# Any user id has a home to write to. MPI keeps its shared memory out of Docker's 64 MB of /dev/shm
# (Open MPI in /tmp, UCX in System V segments), and does not use ptrace, which Docker forbids.
ENV PATH=/opt/fraclap/.venv/bin:${PATH} \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/opt/fraclap/cache \
    OMPI_MCA_btl_sm_backing_directory=/tmp \
    OMPI_MCA_osc_sm_backing_directory=/tmp \
    OMPI_MCA_btl=self,sm \
    OMPI_MCA_smsc=^cma \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
    PRTE_MCA_plm_ssh_agent=false \
    UCX_TLS=self,sysv,tcp

# Compile the assembler. The cache is tied to the sources' times, of which a layer keeps whole seconds.
RUN find /opt/fraclap/dolfinx_fraclap -name '*.py' -exec touch -d 2026-01-01 {} + \
    && python -m compileall -q /opt/fraclap/dolfinx_fraclap \
    && fraclap compile \
    && chmod -R a+rX /opt/fraclap && rm -rf /tmp/* /tmp/.[!.]*

WORKDIR /work
RUN chmod 1777 /work
ENTRYPOINT ["sh", "/opt/fraclap/docker/entrypoint.sh"]
CMD ["--help"]
