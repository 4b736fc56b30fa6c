# From the project's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim AS build
# Pass --build-arg EXTRAS=[demo] for the demo's real data.
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY models models
COPY stream stream
RUN python -m venv /opt/kalmanac \
    && /opt/kalmanac/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"

FROM python:3.11-slim
COPY --from=build /opt/kalmanac /opt/kalmanac
RUN useradd --uid 10001 --create-home kalmanac
# A number, so that Kubernetes can tell that it is not root.
USER 10001
WORKDIR /home/kalmanac
# Inside a container, loopback would be out of everyone's reach. Publish the port with care.
ENV PATH=/opt/kalmanac/bin:$PATH KALMANAC_HTTP_HOST=0.0.0.0
EXPOSE 8600
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8600/readyz')"]
CMD ["kalmanac", "worker"]
