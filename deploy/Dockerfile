# One image for every role, on amd64 and arm64. From the root of the checkout:
#
#     docker build -f deploy/Dockerfile -t mbmap .

FROM debian:bookworm-slim AS base
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3 ca-certificates \
    && rm -rf /var/lib/apt/lists/*

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
COPY pyproject.toml requirements.lock README.md LICENSE /source/
COPY core /source/core
COPY agent /source/agent
COPY coordinator /source/coordinator
COPY setup /source/setup
COPY lab /source/lab
COPY cli /source/cli
# Such as --build-arg EXTRAS=roads, for a coordinator that follows feeds.
ARG EXTRAS
# --build-arg AGENT_ONLY=1 leaves out the compiler, which only a coordinator uses.
ARG AGENT_ONLY
RUN python3 -m venv /opt/mbmap \
    && /opt/mbmap/bin/pip install --no-cache-dir --prefer-binary -c /source/requirements.lock \
        "/source${EXTRAS:+[$EXTRAS]}" \
    && /opt/mbmap/bin/pip uninstall -y ${AGENT_ONLY:+numba llvmlite} pip setuptools \
    && rm -rf /opt/mbmap/lib/*/site-packages/numba/tests /opt/mbmap/lib/*/site-packages/numpy/*/tests

FROM base
COPY --from=build /opt/mbmap /opt/mbmap
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin mbmap \
    && install -d -o mbmap -g mbmap -m 700 /state /keys
# The search is compiled for the processor that runs it, once, and kept with the state.
ENV PATH=/opt/mbmap/bin:$PATH NUMBA_CACHE_DIR=/state/compiled
USER 10001:10001
ENTRYPOINT ["mbmap"]
CMD ["--help"]
