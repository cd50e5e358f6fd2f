# From the repository's root: docker build -f docker/Dockerfile -t trimtab .
# Any base with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
# For a build with no network: `make wheels`, then --build-arg PIP_FLAGS="--no-index --find-links dist/wheels".
ARG PIP_FLAGS=
ARG EXTRAS=
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/trimtab \
    && /opt/trimtab/bin/pip install -q ${PIP_FLAGS} -c requirements.lock ".${EXTRAS}" \
    && /opt/trimtab/bin/pip uninstall -qy pip setuptools \
    && find /opt/trimtab -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
COPY --from=build /opt/trimtab /opt/trimtab
RUN install -d -o 9734 -g 9734 /var/lib/trimtab
ENV PATH=/opt/trimtab/bin:$PATH OPENBLAS_NUM_THREADS=1
USER 9734:9734
VOLUME /var/lib/trimtab
HEALTHCHECK --interval=30s CMD ["python3", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9734/healthz')"]
ENTRYPOINT ["trimtab"]
CMD ["run"]
