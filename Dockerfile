FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /source/
COPY ttlnet /source/ttlnet
COPY node_agent /source/node_agent
COPY orchestrator /source/orchestrator
RUN pip install --no-cache-dir /source && install -d -o 10001 /data/runs /data/disk /var/cache/numba

ENV PYTHONUNBUFFERED=1 PYTHONIOENCODING=utf-8 MPLCONFIGDIR=/var/tmp/matplotlib
ENV NUMBA_CACHE_DIR=/var/cache/numba
USER 10001:10001
WORKDIR /data
# Otherwise every agent that learns would compile this each time that its container is made.
RUN python -c "from ttlnet.learning.core import Core; Core.load()"
ENTRYPOINT ["python", "-m", "orchestrator.deploy.container"]
CMD ["--help"]
