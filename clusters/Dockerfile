# From the project's root:  docker build -f clusters/Dockerfile -t dapd-ray:0.3.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget, and the autoscaler calls ssh and rsync.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends openssh-client rsync wget && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/dapd-ray
COPY pyproject.toml constraints.txt README.md ./
COPY dapd_ray dapd_ray
COPY experiments experiments
RUN pip install --no-cache-dir --constraint constraints.txt . && useradd --create-home --uid 1000 ray

USER 1000
WORKDIR /home/ray
# Ray's launcher reads HOME from the image's own environment.
ENV HOME=/home/ray RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
