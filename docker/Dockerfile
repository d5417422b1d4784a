# Build from the top of the checkout:  docker build -f docker/Dockerfile -t pysae .

# INLA's Linux program is built for x86-64 only.
FROM --platform=linux/amd64 debian:13-slim AS installed
ARG DEBIAN_FRONTEND=noninteractive
ENV LANG=C.UTF-8 PATH=/opt/pysae/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib

COPY docker/system.sh /usr/local/sbin/pysae-system
RUN pysae-system

COPY pyproject.toml README.md /opt/source/
COPY pysae /opt/source/pysae
COPY r /opt/source/r
RUN python3 -m venv /opt/pysae && pip install --no-cache-dir "/opt/source[r]"

# The versions are those of r/inst/packages.csv. INLA's program must be runnable by every user.
RUN pysae setup-r --library /usr/local/lib/R/site-library \
    && chmod -R a+rX /usr/local/lib/R/site-library \
    && chmod -R a+x /usr/local/lib/R/site-library/INLA/bin/linux
RUN useradd --create-home --uid 1000 analyst && install -d -o analyst /data


# The whole suite, in the same installation:  docker build --target test ...
FROM installed AS test
RUN pysae-system chromium git make r-cran-lintr r-cran-lme4 r-cran-mgcv r-cran-nlme r-cran-testthat
COPY --chown=analyst . /home/analyst/pysae
WORKDIR /home/analyst/pysae
RUN pip install --no-cache-dir --editable ".[test]"
USER analyst
ENV CI=true PYSAE_NO_SKIPS=1
CMD ["sh", "-ec", "Rscript r/tests/check.R && pytest --numprocesses 2"]


FROM installed
USER analyst
WORKDIR /data
ENTRYPOINT ["pysae"]
CMD ["--help"]
RUN pysae doctor --require all
