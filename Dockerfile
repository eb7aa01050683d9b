# `--target operator` leaves out the simulator's compiler and the plotting library. The default image has every command.
FROM python:3.11-slim AS operator-build
WORKDIR /src
RUN python -m venv /opt/trimtab
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; needs = tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies']; \
print(*(each for each in needs if not each.startswith(('numba', 'matplotlib'))), sep='\n')" > requirements.txt \
    && /opt/trimtab/bin/pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt
COPY README.md LICENSE ./
COPY operator operator
COPY simulator simulator
COPY cli cli
RUN /opt/trimtab/bin/pip install --no-cache-dir --no-deps .

FROM operator-build AS build
RUN /opt/trimtab/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim AS runtime
# The root file system may be read-only. Only the simulator's commands keep caches, and those go to /tmp.
# USER is for libraries that ask for the user's name, since the numeric user has no passwd entry.
ENV PATH=/opt/trimtab/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/tmp/numba \
    MPLCONFIGDIR=/tmp/matplotlib \
    USER=trimtab
USER 65532:65532
ENTRYPOINT ["trimtab"]
CMD ["run"]

FROM runtime AS operator
COPY --from=operator-build /opt/trimtab /opt/trimtab

FROM runtime
COPY --from=build /opt/trimtab /opt/trimtab
