# From the repository's root: docker build -f deploy/Dockerfile -t scanpilot .
FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/scanpilot \
    && /opt/scanpilot/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
COPY --from=build /opt/scanpilot /opt/scanpilot
RUN useradd --create-home --uid 1000 scanpilot && install -d -o scanpilot /data
USER scanpilot
# A new volume starts with the kernels compiled here. On another kind of processor they compile again, once.
ENV PATH=/opt/scanpilot/bin:$PATH NUMBA_CACHE_DIR=/data/.cache
RUN scanpilot compile
VOLUME /data
HEALTHCHECK --start-period=180s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/health')"]
ENTRYPOINT ["scanpilot"]
CMD ["serve", "--out", "/data/runs"]
