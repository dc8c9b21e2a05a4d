# Build from the repository's root: docker build -f deploy/Dockerfile -t fleetwear .
FROM python:3.11.11-slim-bookworm AS build
RUN python -m venv /opt/fleetwear
WORKDIR /source
COPY . .
RUN /opt/fleetwear/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11.11-slim-bookworm
COPY --from=build /opt/fleetwear /opt/fleetwear
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --create-home fleetwear \
    && install -d -o fleetwear -g fleetwear /data /data/store /data/state /data/cache /data/feed
# The installation is read-only to this user, so compiled kernels go with the policy tables.
ENV PATH=/opt/fleetwear/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    FLEETWEAR_CACHE_DIR=/data/cache/fleetwear \
    NUMBA_CACHE_DIR=/data/cache/numba
USER 10001
WORKDIR /data
ENTRYPOINT ["fleetwear"]
CMD ["--help"]
