# From the project's folder: docker build -f deploy/container/Dockerfile -t camlinkd .
FROM python:3.11-slim AS build
ARG EXTRAS=cluster,modbus,opcua
COPY . /source
RUN python -m venv /opt/camlinkd && /opt/camlinkd/bin/pip install --no-cache-dir "/source[${EXTRAS}]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --home-dir /var/lib/camlinkd --shell /usr/sbin/nologin camlinkd \
    && install -d -o camlinkd -g camlinkd -m 0700 /var/lib/camlinkd
COPY --from=build /opt/camlinkd /opt/camlinkd
ENV PATH=/opt/camlinkd/bin:$PATH
USER 10001:10001
VOLUME /var/lib/camlinkd
EXPOSE 8420
HEALTHCHECK --start-period=15s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8420/healthz', timeout=5)"]
ENTRYPOINT ["camlinkd"]
CMD ["serve", "--config", "/etc/camlinkd/camlinkd.toml"]
